"""Where events, checkpoints, cursors and charts are kept: one interface, on Redis or SQLite."""
