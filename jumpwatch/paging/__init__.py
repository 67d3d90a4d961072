"""What to tell a person: events in, messages out, by event time, with no I/O."""
