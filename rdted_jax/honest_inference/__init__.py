"""Honest inference: intervals, a region and a band that allow for the worst smoothing bias."""
