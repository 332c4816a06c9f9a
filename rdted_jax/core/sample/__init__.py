"""First stage: rows in the sorted layout, and the table of sums that all bandwidths share."""
