"""From a command's flags to the arguments of `fit`: the one way that data comes in."""

from collections.abc import Iterable
from typing import Any

import rdted_jax as rd


def load(
    file: str,
    reading: dict[str, Any],
    options: dict[str, Any],
    by: Iterable[str] = (),
    also: Iterable[str] = (),
) -> dict[str, Any]:
    """Read the columns that `options` name, and return all arguments of `fit`.

    The frame also holds the columns `by`, as labels, and `also`.
    """
    from rdted_jax.readers import read_numbered

    options = dict(options)
    categorical = options.pop("categorical")
    covariates = list(dict.fromkeys([*options["covariates"], *categorical]))

    def named(*roles: str) -> list[str]:
        return [options[role] for role in roles if options[role] is not None]

    numeric, labels = named("y", "treatment", "weights"), [*named("cluster"), *categorical, *by]
    data = read_numbered(
        file,
        [*covariates, *also],
        numeric=numeric,
        numeric_or_date=named("x"),
        labels=[name for name in labels if name not in (*numeric, *named("x"))],
        **reading,
    )
    columns = {n: data[n].astype("category") if n in categorical else data[n] for n in covariates}
    return options | {
        "data": data,
        "covariates": columns or None,
        "cutoff": _cutoff(options["cutoff"], data[options["x"]].dtype.kind == "M"),
    }


def fit_with_bound(arguments: dict[str, Any]) -> "rd.Fit":
    """Fit what `load` returned, whose `bound` is for the honest result beside the fit."""
    others = {name: value for name, value in arguments.items() if name != "bound"}
    return rd.fit(**others).with_bound(arguments["bound"])


def _cutoff(text: str, dates: bool) -> float | str:
    if dates:
        return text
    try:
        return float(text)
    except ValueError:
        raise rd.InputError(
            f"--cutoff must be a number such as 59.5, since x holds numbers, not {text!r}."
        ) from None
