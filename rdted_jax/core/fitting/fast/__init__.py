"""The fast path: each side's polynomial from the table of power sums, with no design matrix."""
