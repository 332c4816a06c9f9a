"""Second stage: local polynomial fits on windows, their bias correction and their covariance."""
