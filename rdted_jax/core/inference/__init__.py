"""Tests, confidence regions and bands, from estimates and their covariance."""
