"""Third stage: bandwidths, chosen from pilot fits."""
