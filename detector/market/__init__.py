"""What the whole market did: its one series, an overview of it, and their reading from a store."""
