"""Each row's influence against x."""

from matplotlib.axes import Axes

from rdted_jax.display.figures.style import GREY, ORANGE, finish, new_axes, zero_line
from rdted_jax.display.formats import TERMS
from rdted_jax.options import choice
from rdted_jax.results.influence import InfluenceRecord


def plot_influence(influence: InfluenceRecord, statistic: str, ax: Axes | None) -> Axes:
    """Draw one statistic's scores. Rows without influence are left out."""
    scores = influence.scores
    term = choice("statistic", statistic, list(scores.columns[1:])).removesuffix("_t")
    conclusion = "sign" if statistic == term else "significance"
    ax = ax or new_axes()[0]
    shown = scores[scores[statistic] != 0]
    ax.scatter(shown.x, shown[statistic], s=7, color=GREY, alpha=0.5, linewidth=0, rasterized=True)
    positions = influence.positions.get((term, conclusion))
    if positions is not None:
        chosen = scores.iloc[positions]
        ax.scatter(
            chosen.x,
            chosen[statistic],
            s=13,
            color=ORANGE,
            linewidth=0,
            rasterized=True,
            label=f"{len(chosen):,} that overturn the {conclusion}",
        )
    zero_line(ax)
    name = TERMS[term] + ("" if statistic == term else ", t-statistic")
    x_label = f"{influence.x_label}, from the cutoff"
    return finish(ax, name, x_label, "Change if the row is dropped", legend=positions is not None)
