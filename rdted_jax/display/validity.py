"""The checks of a design, as sentences and tables."""

from typing import Any

from rdted_jax.results.bins import Bins
from rdted_jax.results.density import DensityTest
from rdted_jax.results.refits import Refits
from rdted_jax.results.validity import Validity
from rdted_jax.results.verdict import Judged
from rdted_jax.typeset.markup import Section

TITLES = {
    "density": "Density of the score",
    "bins": "The data over their whole range",
    "balance": "Covariate balance",
    "placebo": "Placebo cutoffs",
    "donut": "Donut fits",
}


def describe(check: DensityTest | Bins | Refits | str) -> Section:
    """Return the section of a check, or of the reason why there is none."""
    if isinstance(check, str):
        return Section([f"Not available. {check}"], [])
    return check._section()


def validity_text(validity: Validity) -> str:
    """Return every check under its title."""
    parts = validity._asdict().items()
    return "\n\n".join(f"== {TITLES[name]} ==\n{describe(check).text()}" for name, check in parts)


def validity_dict(validity: Validity) -> dict[str, Any]:
    """Return the JSON object: for each check its table and its figures, or why there is none."""
    content: dict[str, Any] = {}
    for name, check in validity._asdict().items():
        if isinstance(check, str):
            content[name] = {"unavailable": check}
            continue
        table = check.tidy()
        content[name] = {"table": table.reset_index(drop=not table.index.name).to_dict("records")}
        if isinstance(check, Judged):
            content[name]["withheld"] = [one.code for one in check.withheld]
        if isinstance(check, DensityTest):
            content[name] |= {
                key: getattr(check, key)
                for key in ("statistic", "pvalue", "narrow_pvalue", "levelled_pvalue", "h", "n")
            }
            content[name]["heaps"] = check.heaps.to_dict("records")
            content[name]["binomial"] = check.binomial.to_dict("records")
        elif isinstance(check, Bins):
            content[name] |= {"counts": check.counts, "select": check.select}
    return content
