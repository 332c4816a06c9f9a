"""Decisions that follow from a fit: moving the cutoff, the best cutoff, and power."""
