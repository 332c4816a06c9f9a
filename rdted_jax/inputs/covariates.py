"""Covariates: numeric columns as they are, categorical ones as indicators."""

import numpy as np
import pandas as pd

from rdted_jax.errors import InputError
from rdted_jax.inputs.conversion import Values, is_number, numbers
from rdted_jax.options import MAX_COVARIATES, MAX_LEVELS


def read_covariate(name: str, column: Values) -> np.ndarray | pd.Categorical:
    """Return a one-dimensional covariate as float64 or, if it holds labels, as categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Categorical(column)
    if column.dtype.kind == "O":
        levels = pd.unique(column[~pd.isna(column)])
        # A few words among many numbers are typing errors, not categories.
        if 2 * sum(map(is_number, levels)) <= len(levels):
            return pd.Categorical(pd.Series(column).map(str, na_action="ignore"))
    try:
        return numbers(f"The covariate {name}", column)
    except InputError as error:
        raise InputError(f"{error} If it holds labels, make it categorical.") from None


def design_matrix(
    covariates: dict[str, np.ndarray | pd.Categorical],
) -> tuple[np.ndarray, list[str]]:
    """Return the (rows, columns) matrix and its column names. A first level is the baseline."""
    levels = {
        name: column.remove_unused_categories()
        for name, column in covariates.items()
        if isinstance(column, pd.Categorical)
    }
    for name, column in levels.items():
        if len(column.categories) > MAX_LEVELS:
            raise InputError(
                f"The covariate {name} has {len(column.categories):,} levels, above the limit of "
                f"{MAX_LEVELS}. Merge levels or, if it is an id, give it as the cluster."
            )
    width = len(covariates) + sum(len(column.categories) - 2 for column in levels.values())
    if width > MAX_COVARIATES:
        raise InputError(
            f"The covariates make {width:,} columns, above the limit of {MAX_COVARIATES:,}."
        )
    columns, names = [], []
    for name, values in covariates.items():
        if name not in levels:
            columns.append(np.asarray(values))
            names.append(name)
            continue
        codes, labels = levels[name].codes, levels[name].categories
        # A single level stays as a constant column, to be reported as collinear.
        for code in range(len(labels) > 1, max(len(labels), 1)):
            columns.append(np.where(codes < 0, np.nan, codes == code))
            names.append(f"{name}[{labels[code]}]" if len(labels) > 1 else name)
    return np.column_stack(columns), names
