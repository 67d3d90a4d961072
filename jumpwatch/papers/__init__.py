"""The papers' own experiments, run again beside their published figures."""
