"""Honest inference: the worst-case bias when each side's derivative p + 1 is bounded by M."""
