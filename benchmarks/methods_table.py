"""A methods table of simulated data, printed: `python FILE PACKAGE REPLICATIONS`.

Three designs, three sample sizes and four methods. Each line is a cell's coverage of the effect.
"""

import sys
from itertools import product

import numpy as np

SIZES = [500, 2000, 5000]
METHODS = {
    "default": {},
    "hc2": {"vce": "hc2"},
    "p = 2": {"p": 2, "q": 3},
    "uniform": {"kernel": "uniform"},
}
# Coefficients of x⁰ to x⁵, on the left and on the right. The peer must not import ours.
MEANS = {
    "lee": [[0.48, 1.27, 7.18, 20.21, 21.54, 7.33], [0.52, 0.84, -3, 7.99, -9.01, 3.56]],
    "ludwig_miller": [
        [3.71, 2.30, 3.28, 1.45, 0.23, 0.03],
        [0.26, 18.49, -54.81, 74.30, -45.02, 9.83],
    ],
    "high_curvature": [
        [0.48, 1.27, -3.59, 14.147, 23.694, 10.995],
        [0.52, 0.84, -0.3, -2.397, -0.901, 3.56],
    ],
}


def ours(replications):
    import rdted_jax as rd

    table = rd.simulate(list(MEANS), SIZES, replications, methods=METHODS, delta=0.1).table()
    cells = table[table.metric == "effect_coverage"]
    return cells[["dgp", "n", "method", "value"]].itertuples(index=False)


def theirs(replications):
    from rdrobust_rust import rdrobust_batch

    rng = np.random.default_rng(0)
    for (design, (left, right)), n in product(MEANS.items(), SIZES):
        x = 2 * rng.beta(2, 4, (replications, n)) - 1
        y = np.where(x < 0, np.polyval(left[::-1], x), np.polyval(right[::-1], x))
        y += rng.normal(0, 0.1295, x.shape)
        for method, options in METHODS.items():
            lower, upper = np.array([fit["ci"][2] for fit in rdrobust_batch(y, x, **options)]).T
            truth = right[0] - left[0]
            yield design, n, method, np.mean((lower <= truth) & (truth <= upper))


if __name__ == "__main__":
    for cell in {"rdted": ours, "rust": theirs}[sys.argv[1]](int(sys.argv[2])):
        print(*cell, sep=",")
