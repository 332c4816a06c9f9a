"""The task behind influence scores. It differentiates, so it always needs JAX."""

import jax
from jax import Array

from rdted_jax.core.sample.rows import Data
from rdted_jax.engine.program import Program
from rdted_jax.engine.tasks import reweighted_statistics
from rdted_jax.options import StaticConfig


@Program
def influence_scores(weights: Array, data: Data, params: Array, *, config: StaticConfig) -> Array:
    """Return the predicted change in each of `reweighted_statistics` if a row is dropped."""
    slopes, _ = jax.jacrev(reweighted_statistics, has_aux=True)(
        weights, data, params, config=config
    )
    return -weights * slopes
