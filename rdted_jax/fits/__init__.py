"""`Fit`, whose methods lead to all features, and the functions that return one."""
