"""What the summary, the table and the figure of heterogeneous effects report."""

from rdted_jax.heterogeneity.findings import ModerationFindings as ModerationFindings
from rdted_jax.heterogeneity.findings import ModeratorView as ModeratorView
