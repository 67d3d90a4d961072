"""The networks' forward pass, and the files that hold their weights."""
