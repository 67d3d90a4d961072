"""What is kept in Redis: events, progress and checkpoints, tallies, charts and reports."""
