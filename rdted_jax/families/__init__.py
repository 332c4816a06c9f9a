"""Inference across several fits: their covariance, contrasts and simultaneous intervals."""
