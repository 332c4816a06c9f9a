"""Matplotlib figures of results. No global style is changed."""
