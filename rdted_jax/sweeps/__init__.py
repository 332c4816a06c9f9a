"""Many fits at once: of many datasets, or of one dataset at many bandwidths."""
