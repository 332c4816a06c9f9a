"""Restoring a saved fit."""

from rdted_jax.reporting.saving import restored as restored
