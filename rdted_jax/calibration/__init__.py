"""Data-generating processes, and the one that is calibrated to a fit's data."""
