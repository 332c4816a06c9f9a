"""Bandwidth selection from pilot fits. It builds on `sample` and `fitting`."""
