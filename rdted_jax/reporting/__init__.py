"""Outputs that bring features together: the HTML report, comparison tables and JSON."""
