"""When a market trades, and which bar a moment belongs to."""
