"""The cached honest result of a fit."""

from rdted_jax.estimation.base_fit import HonestParts as HonestParts
