"""`watch`: a feed, the engine, the dashboard and the notifier in one process, over SQLite."""
