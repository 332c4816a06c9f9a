"""The ranges on which a band excludes zero."""

from rdted_jax.estimation.description import signs_in_words as signs_in_words
from rdted_jax.estimation.description import substantial as substantial
