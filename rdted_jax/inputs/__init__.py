"""Checking and converting what a user passes: the columns of data, and the settings."""
