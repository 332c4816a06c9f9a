"""The figures of docs/coverage.md on `extrapolate`: `python benchmarks/away.py PART`."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import rdted_jax as rd

DESIGNS = {
    "plain": {},
    "clustered": {"cluster": "g"},
    "weighted": {"weights": "u"},
    "fuzzy": {"treatment": "t"},
}
NEEDS = {
    "same_effect": "given",
    "ignorable_score": "given",
    "parallel_outcome": "comparison",
    "parallel_groups": "other",
}
# What breaks each assumption: a term in the untreated mean, in the effect, or in compliers' mean.
FLAWS = {
    "smooth": ("effect", lambda x: 10 * np.minimum(x + 0.1, 0) ** 2),
    "monotone": ("base", lambda x: -2 * np.maximum(x + 0.2, 0)),
    "linear": ("effect", lambda x: 2 * x**2),
    "same_effect": ("effect", lambda x: 0.5 * x),
    "ignorable_score": ("base", lambda x: 0.5 * x**2),
    "parallel_outcome": ("base", lambda x: 0.5 * x**2),
    "parallel_groups": ("base", lambda x: 0.3 * x),
    "ignorable_takeup": ("complier", lambda x: 0.3),
}


def draw(rng, n, design, flaw=("base", lambda x: 0), cutoff=0):
    """Simulated rows in which, but for a flaw, all eight assumptions hold."""
    x, g, keen = rng.uniform(-1, 1, n), rng.integers(0, 100, n), rng.uniform(size=n)
    shared = 0.3 * rng.normal(size=(2, 100))[:, g] * (design == "clustered")
    w, noise = x + rng.normal(size=n) / 2, rng.normal(size=(2, n)) / 2 + shared
    complies = 0.75 if design == "fuzzy" else 1
    added = {"base": 0, "effect": 0, "complier": 0} | {flaw[0]: flaw[1](x)}
    t, effect = (keen < complies) & (x >= cutoff), 1 + w / 2 + added["effect"]
    y = w + added["base"] + added["complier"] * (keen < complies) + t * effect + noise[0]
    columns = {"x": x, "w": w, "g": g, "u": rng.uniform(0.2, 2, n), "t": 1.0 * t, "y": y}
    # Only the assumptions that are given w can tell the effect of these rows from its mean at x.
    truths = {"effect": effect, "at_x": effect + (x - w) / 2, "complies": complies}
    return pd.DataFrame(columns | {"before": w - 1 + noise[1]} | truths)


def once(seed, n, design, name, slope):
    """For each assumption and quantity: whether it is refuted, and whether any interval misses."""
    rng, options = np.random.default_rng(seed), DESIGNS[design]
    flaw = ("base", lambda x: slope * x) if name is None or slope else FLAWS[name]
    rows, extras = draw(rng, n, design, flaw), {"given": "w", "comparison": "before"}
    if name in (None, "parallel_groups"):
        extras["other"] = rd.fit("y", "x", 0.7, data=draw(rng, n, design, cutoff=0.7), **options)
    extras = {key: value for key, value in extras.items() if name is None or key == NEEDS.get(name)}
    away = rd.fit("y", "x", data=rows, **options).extrapolate(assume=name, **extras)
    table, tests = ({"of": ""} | one.to_dict("list") for one in (away.tidy(), away.tests()))
    table, tests, x = pd.DataFrame(table), pd.DataFrame(tests), rows.x.to_numpy()
    weights = rows.u.to_numpy() ** (design == "weighted")
    inside = weights * (
        (table.low.to_numpy()[:, None] <= x) & (x <= table.high.to_numpy()[:, None])
    )
    given = table.assumption.map(NEEDS).eq("given")
    truth = np.where(given, inside @ rows.effect.to_numpy(), inside @ rows.at_x.to_numpy())
    truth *= np.where(table.of == "eligibility", rows.complies[0], 1) / inside.sum(axis=1)
    table["answered"] = table.lower.notna() & (table.get("withheld") != "weak_first_stage")
    table["missed"] = table.answered & ((truth < table.lower) | (truth > table.upper))
    for side, word in enumerate(("below", "above")):
        own = tests[tests.refuted & ~tests.test.astype(str).str.contains(word)]
        keys = set(zip(own.assumption, own.of, strict=True))
        table[f"side {side}"] = [
            key in keys for key in zip(table.assumption, table.of, strict=True)
        ]
    columns = ["answered", "missed", "refuted", "side 0", "side 1"]
    return table.groupby(["assumption", "of"], sort=False)[columns].any()


def cell(n, design, name, slope, pool, count):
    each = pool.map(
        partial(once, n=n, design=design, name=name, slope=slope), range(count), chunksize=20
    )
    found = pd.concat(each).groupby(level=[0, 1], sort=False).mean()
    return found.assign(n=n, design=design, slope=slope).round(3)


SIZES = 2000, 10_000
PARTS = {
    "true": [*product(SIZES, ["plain"], [None], [0])],
    "designs": [*product(SIZES, ["clustered", "weighted", "fuzzy"], [None], [0])],
    "slope": [*product(SIZES, ["plain"], ["ignorable_score"], [0.05, 0.1, 0.2])],
    "false": [
        (n, "fuzzy" if name == "ignorable_takeup" else "plain", name, 0)
        for n, name in product(SIZES, FLAWS)
    ],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--count", type=int, default=1000)
    arguments = parser.parse_args()
    quiet = partial(warnings.simplefilter, "ignore", rd.RDWarning)
    with ProcessPoolExecutor(initializer=quiet) as pool:
        for one in PARTS[arguments.part]:
            print(cell(*one, pool, arguments.count).to_string(), flush=True)
