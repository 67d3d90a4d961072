"""Bytes to a table: archives, encodings, CSV, JSON, Parquet, Feather and xlsx."""
