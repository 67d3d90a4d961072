"""Measuring accuracy, on simulations and on recorded bars with planted jumps."""
