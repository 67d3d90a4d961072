"""Seeded random faults against a whole cluster, and then a comparison with `scan`."""
