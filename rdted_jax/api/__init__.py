"""What users call. Functions check and hand on; so do the methods of the result classes."""
