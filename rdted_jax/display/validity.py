"""The checks of a design, as sentences and tables."""

from collections import defaultdict
from typing import Any, NamedTuple

from rdted_jax.display import formats
from rdted_jax.display.formats import interval, number, p_equals, pair, percent, why, wrapped
from rdted_jax.display.markup import Rows, to_text
from rdted_jax.names import collapsed
from rdted_jax.results.validity import BinsRecord, DensityRecord, RefitsRecord, Validity
from rdted_jax.results.verdict import Judged

TITLES = {
    "density": "Density of the score",
    "bins": "The data over their whole range",
    "balance": "Covariate balance",
    "placebo": "Placebo cutoffs",
    "donut": "Donut fits",
}
_LISTED_BINS = 60
_AT = {"balance": "for", "placebo": "at", "donut": "at radius"}
_WEIGHTS = {
    "counts": " The weights are taken as counts of units, since each value has its cell.",
    "sampling": " The test uses the weights. The binomial tests cannot, and count rows.",
}


class Section(NamedTuple):
    """What one check says."""

    sentences: list[str]
    rows: Rows  # header first; empty if there is no table

    def text(self) -> str:
        """Return the sentences above the table."""
        return "\n".join(
            filter(None, [wrapped(self.sentences), to_text(self.rows) if self.rows else ""])
        )


def describe(check: DensityRecord | BinsRecord | RefitsRecord | str) -> Section:
    """Return the section of a check, or of the reason why there is none."""
    if isinstance(check, str):
        return Section([f"Not available. {check}"], [])
    if isinstance(check, DensityRecord):
        return _density(check)
    return _bins(check) if isinstance(check, BinsRecord) else _refits(check)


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
        if isinstance(check, DensityRecord):
            content[name] |= {
                key: getattr(check, key)
                for key in ("statistic", "pvalue", "narrow_pvalue", "levelled_pvalue", "h", "n")
            }
            content[name]["heaps"] = check.heaps.to_dict("records")
            content[name]["binomial"] = check.binomial.to_dict("records")
        elif isinstance(check, BinsRecord):
            content[name] |= {"counts": check.counts, "select": check.select}
    return content


def _density(test: DensityRecord) -> Section:
    left, right = (number(value, 4) for value in test.density)
    sentence = (
        f"From {test.n:,} scores, the density of {test.x_label} is {left} just left of the cutoff "
        f"and {right} just right of it (h = {pair(test.h, 4)})."
    )
    if test.withheld:
        return Section([f"{sentence} Its tests are withheld, since {why(test.withheld)}."], [])
    sentence += f" The test of no jump has {p_equals(test.pvalue)}."
    if test.narrow_pvalue is not None:
        sentence += (
            " On so coarse a score it reaches far, and can take a curved density for a jump; "
            f"closer to the cutoff it has {p_equals(test.narrow_pvalue)}."
        )
    if test.levelled_pvalue is not None:
        sentence += (
            " Some values are heaps, with far more rows than those around them, which it can take "
            f"for a jump; with them levelled it has {p_equals(test.levelled_pvalue)}."
        )
    sentence += " Binomial tests compare the rows on each side, in windows around the cutoff."
    sentence += _WEIGHTS.get(test.weighting or "", "")
    if test.n_at_cutoff > 1:
        sentence += (
            f" They count the {test.n_at_cutoff:,} rows at the cutoff on one side, so on a "
            "discrete score they can reject with no manipulation at all."
        )
    if test.lopsided:
        sentence += (
            " The narrowest is so lopsided that it points to sorting, whatever the test says."
        )
    if test.pile:
        sentence += (
            f" Rows pile up on the first value {'above' if test.pile > 0 else 'below'} the cutoff, "
            "which the test cannot see."
        )
    rows = [["Half-width", "Left", "Right", "p-value"]]
    for row in test.binomial.itertuples():
        counts = [f"{row.n_left:,}", f"{row.n_right:,}"]
        rows.append(
            [pair((row.width_left, row.width_right), 4), *counts, formats.pvalue(row.pvalue)]
        )
    return Section([sentence], rows)


def _bins(bins: BinsRecord) -> Section:
    table = bins.tidy()
    sentence = (
        f"Means of {bins.labels.y} in {bins.counts[0]:,} bins on the left and {bins.counts[1]:,} "
        f"on the right ({bins.select}), with {bins.labels.x} measured from the cutoff."
    )
    if len(table) < sum(bins.counts):
        sentence += f" {len(table):,} of them hold rows."
    if len(table) > _LISTED_BINS:
        return Section([f"{sentence} They are too many to list."], [])
    rows = [["Bin", "Rows", "Mean", f"{percent(bins.alpha)} interval"]]
    for row in table.itertuples():
        edges = f"{number(row.low, 4)} to {number(row.high, 4)}"
        rows.append(
            [
                edges,
                f"{row.n:,}",
                number(row.y, 4),
                interval(row.lower, row.upper) if row.lower < row.upper else "-",
            ]
        )
    return Section([sentence], rows)


def _refits(check: RefitsRecord) -> Section:
    table, kind, keys = check.tidy(), check.kind, _keys(check)
    level, tested = f"{percent(check.alpha)} interval", kind != "donut" and not check.withheld
    bounded = kind != "donut" or not check.withheld
    header = [{"balance": "Covariate", "placebo": "Cutoff", "donut": "Radius (rows out)"}[kind]]
    for term in check.terms:
        header += [formats.TERMS[term], level] + ["Adj. p"] * tested
    rows, failed = [header], defaultdict(list)
    for key, (_, row) in zip(keys, table.iterrows(), strict=True):
        if row.message:
            failed[row.message].append(number(row.radius, 3) if kind == "donut" else key)
            continue
        rows.append([key])
        for term in check.terms:
            ends = interval(row[f"{term}_lower"], row[f"{term}_upper"], 3)
            rows[-1] += [number(row[term], 3), ends if bounded else "withheld"]
            if tested:
                adjusted = formats.pvalue(row[f"{term}_pvalue_adjusted"])
                rows[-1].append("withheld" if row.doubt else adjusted)
    failures = [f"No fit {_AT[kind]} {', '.join(own)}: {cause}" for cause, own in failed.items()]
    if len(rows) == 1:
        return Section(failures, [])
    return Section([_refits_sentence(check, keys), *failures], rows)


def _keys(check: RefitsRecord) -> list[str]:
    table = check.tidy()
    if check.kind == "balance":
        return list(table.index)
    if check.kind == "placebo":
        return [one if isinstance(one, str) else number(one) for one in table.cutoff]
    return [f"{number(r, 3)} ({n:,})" for r, n in zip(table.radius, table.n_removed, strict=True)]


def _refits_sentence(check: RefitsRecord, keys: list[str]) -> str:
    table, at = check.tidy(), _AT[check.kind]
    subject = {
        "balance": "Each covariate as the outcome.",
        "placebo": f"{check.labels.y} at false cutoffs, each on its own side.",
        "donut": "Fits at the same bandwidths, without the rows inside each radius.",
    }[check.kind]
    if check.withheld:
        what = "intervals" if check.kind == "donut" else "tests"
        return f"{subject} The {what} are withheld, since {why(check.withheld)}."
    if check.kind == "donut":
        return subject
    joint = zip(keys, table.joint_pvalue_adjusted, check.rejected, strict=True)
    flagged = ", ".join(f"{key} ({p_equals(p)})" for key, p, rejected in joint if rejected)
    sentence = (
        f"{subject} At {100 * check.alpha:.6g}%, allowing for small samples and (by Holm's "
        f"adjustment) for their number, the joint test of no jump and no kink rejects {at} "
        f"{flagged or 'none'}."
    )
    if doubted := [key for key, doubt in zip(keys, table.doubt, strict=True) if doubt]:
        sentence += (
            f" It is withheld {at} {collapsed(doubted)}, where the residuals show that the "
            "variance is too small."
        )
    return sentence
