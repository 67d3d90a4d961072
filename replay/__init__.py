"""Sources of bars: simulated markets and recorded files, and a producer that streams them."""
