"""Preparing the data: the sorted layout, and the table of power sums that all bandwidths share."""
