"""The text of single cells: numbers, dates and times, symbols and column names."""
