"""Checks of a design, such as density, balance and placebo tests, and the concerns they raise."""
