"""Regression kink designs."""
