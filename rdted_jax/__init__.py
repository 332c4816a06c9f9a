"""Regression discontinuity effects and their derivative, with joint inference."""
