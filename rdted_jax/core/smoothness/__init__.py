"""Honest inference: the worst bias when each side's derivative p + 1 is bounded by M."""
