"""Figures of the checks of a design."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdted_jax.results.bins import Bins
from rdted_jax.results.density import DensityTest
from rdted_jax.results.refits import Refits
from rdted_jax.results.validity import Validity


def validity_panels(validity: Validity) -> dict[str, list[Callable[[Axes], object]]]:
    """Return, for each check that was made, a function that draws each of its panels."""
    panels: dict[str, list[Callable[[Axes], object]]] = {}
    for name, check in validity._asdict().items():
        if isinstance(check, DensityTest | Bins):
            panels[name] = [check.plot]
        elif isinstance(check, Refits) and (check.tidy().message == "").any():
            panels[name] = [partial(check.plot, term) for term in check.terms]
    return panels


def plot_validity(validity: Validity) -> Figure:
    """Draw all checks in one figure, two panels to a row."""
    groups = validity_panels(validity)
    rows = [groups.pop("density", []) + groups.pop("bins", []), *groups.values()]
    figure = Figure(figsize=(9.6, 4.1 * len(rows)), layout="constrained")
    for i, row in enumerate(rows):
        for j, draw in enumerate(row):
            draw(figure.add_subplot(len(rows), 2, 2 * i + j + 1))
    return figure
