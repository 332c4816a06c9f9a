"""Local polynomial fits, with their bias correction and their covariance."""
