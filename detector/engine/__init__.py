"""The deterministic core that every front end shares. It has no clock and no I/O."""
