"""Each session's realised measures and jump tests. docs/daily.md has the formulas."""
