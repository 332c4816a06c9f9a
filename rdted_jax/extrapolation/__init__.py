"""Extrapolation: average effects away from the cutoff, under each of several assumptions."""
