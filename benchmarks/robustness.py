"""48 specifications of the Senate data: `python FILE PACKAGE CSV`."""

import sys
from itertools import product

import pandas as pd

KERNELS, ORDERS, RADII = ["triangular", "uniform", "epanechnikov"], [1, 2], [0, 0.5, 1, 2]
SETS = [None, ["demvoteshlag1", "dopen"]]


def ours(data):
    import rdted_jax as rd

    fit = rd.fit("vote", "margin", data=data)
    family = fit.vary(kernel=KERNELS, p=ORDERS, covariates=SETS, donut=RADII)
    print(family.summary(), file=sys.stderr)
    return [member.estimate[0] for member in family.values()]


def theirs(data):
    from rdrobust import rdrobust

    for kernel, p, names, radius in product(KERNELS, ORDERS, SETS, RADII):
        rows = data[data.margin.abs() >= radius]
        covariates = None if names is None else rows[names]
        yield rdrobust(rows.vote, rows.margin, kernel=kernel, p=p, covs=covariates).coef.iloc[0, 0]


if __name__ == "__main__":
    print(*{"rdted": ours, "rdrobust": theirs}[sys.argv[1]](pd.read_csv(sys.argv[2])))
