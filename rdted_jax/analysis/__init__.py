"""The checked front door: host arrays or tables in, result objects out, always in float64."""
