"""Methods that score every bar from its symbol's own past returns, in one look."""
