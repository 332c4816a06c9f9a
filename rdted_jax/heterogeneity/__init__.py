"""Heterogeneous effects: how the effect at the cutoff depends on moderators."""
