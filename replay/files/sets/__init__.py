"""Many files as one data set: paths, their rows on one spool, and each symbol's joined history."""
