"""Formatting numbers, tables and figures, and writing files, independently of any result."""
