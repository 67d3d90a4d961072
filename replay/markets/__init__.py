"""Simulated markets that know where their jumps are."""
