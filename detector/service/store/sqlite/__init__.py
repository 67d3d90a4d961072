"""The store in one SQLite file, which one process writes and any number read."""
