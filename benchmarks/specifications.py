"""Twelve ordinary specifications of the Senate data, each printed: `python FILE PACKAGE CSV`."""

import sys

import pandas as pd

SPECIFICATIONS = [
    {},
    {"kernel": "uniform"},
    {"kernel": "epanechnikov"},
    {"p": 2},
    {"h": 10},
    {"bwselect": "msetwo"},
    {"bwselect": "cerrd"},
    {"vce": "hc2"},
    {"covariates": ["demvoteshlag1", "dopen"]},
    {"cluster": "state"},
    {"weights": "population"},
    {"treatment": "taken"},
]
THEIR_NAMES = {
    "covariates": "covs",
    "cluster": "cluster",
    "weights": "weights",
    "treatment": "fuzzy",
}


def ours(data, options):
    import rdted_jax as rd

    return rd.fit("vote", "margin", data=data, **options).summary()


def theirs(data, options):
    from rdrobust import rdrobust

    data = data.assign(state=data.state.factorize()[0])
    given = {THEIR_NAMES.get(k, k): data[v] if k in THEIR_NAMES else v for k, v in options.items()}
    return rdrobust(data.vote, data.margin, **given)


if __name__ == "__main__":
    fit, data = {"rdted": ours, "rdrobust": theirs}[sys.argv[1]], pd.read_csv(sys.argv[2])
    for options in SPECIFICATIONS:
        print(fit(data, options))
