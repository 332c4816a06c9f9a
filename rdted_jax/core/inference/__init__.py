"""Last stage: from estimates and their covariance to regions and bands."""
