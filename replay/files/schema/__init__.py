"""Which column of a table holds the time, the symbol and the close."""
