"""A study's metrics by name, and the part of its table that is to be shown."""

from typing import NamedTuple

import pandas as pd

# In the table's order, each with its heading in print.
METRICS = {
    "region_coverage": "Region coverage",
    "effect_coverage": "Effect coverage",
    "ted_coverage": "TED coverage",
    "anderson_rubin_coverage": "Anderson–Rubin coverage",
    "band_coverage": "Band coverage",
    "mise": "MISE",
    "mse_left": "MSE at the left end",
    "mse_right": "MSE at the right end",
    "bias_effect": "Effect bias",
    "bias_ted": "TED bias",
    "rmse_effect": "Effect RMSE",
    "rmse_ted": "TED RMSE",
    "sd_effect": "Effect SD",
    "sd_ted": "TED SD",
    "se_effect": "Effect mean SE",
    "se_ted": "TED mean SE",
    "band_width": "Band width",
    "region_area": "Region area",
    "effect_length": "Effect interval length",
    "ted_length": "TED interval length",
    "reject_effect": "Rejects effect = 0",
    "reject_ted": "Rejects TED = 0",
    "reject_joint": "Rejects both = 0",
    "h": "Mean h",
    "b": "Mean b",
    "bound": "Mean bound",
    "dof": "Degrees of freedom",
}
# The table of a single cell keeps its rows, so it shows these only when asked.
ON_REQUEST = tuple(name for name in METRICS if name.startswith(("rmse_", "sd_", "se_")))


class StudyTable(NamedTuple):
    """Rows of a study's table, with what is needed to lay them out."""

    rows: pd.DataFrame
    metrics: list[str]  # in the order to show them
    params: list[str]  # the columns of the designs' parameters
    tuning: list[str]  # and those of the grid's h and h_scale
    replications: int
    alphas: list[float]  # the levels that its methods use
