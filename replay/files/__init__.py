"""Reading and writing files of bars."""
