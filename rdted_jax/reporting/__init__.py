"""Outputs that bring several features together: the HTML report, `compare` and a fit's JSON."""
