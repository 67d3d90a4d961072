"""From a recording to events, scores, tables and the report."""
