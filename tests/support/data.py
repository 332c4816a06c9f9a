"""Data for tests. All of it but the shared files has 1,025 to 2,048 rows, to share programs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

ROOT = Path(__file__).parents[2]


def senate():
    """The Senate data as y and x, with a simulated treatment and simulated weights."""
    import rdrobust

    frame = rdrobust.rdrobust_RDsenate()
    rng = np.random.default_rng(1)
    return frame.assign(
        y=frame.vote,
        x=frame.margin,
        t=1.0 * (rng.uniform(size=len(frame)) < 0.15 + 0.7 * (frame.margin >= 0)),
        w=rng.uniform(0.2, 2, len(frame)),
        g=frame.state,
        z1=frame.demvoteshlag1,
        z2=frame.dopen,
    )


def simulated(n=1500, seed=0, step=None):
    """A curved, heteroskedastic design with the same columns. `step` rounds x into ties."""
    rng = np.random.default_rng(seed)
    x = 100 * (2 * rng.beta(2.5, 3, n) - 1)
    x = x if step is None else np.round(x / step) * step
    g, (z1, z2, noise) = rng.integers(0, 45, n), rng.normal(size=(3, n))
    t = 1.0 * (rng.uniform(size=n) < 0.15 + (0.7 + x / 1000) * (x >= 0))
    y = np.sin(x / 25) + t * (2 - x / 40) + 0.5 * z1 + rng.normal(size=45)[g] / 4
    y += noise * (0.5 + 0.2 * (x >= 0))
    return pd.DataFrame(
        dict(y=y, x=x, t=t, w=rng.uniform(0.2, 2, n), g=g, z1=z1, z2=1.0 * (z2 > 0))
    )


def crossed(rng, n=2000):
    """40 × 40 crossed clusters a and b, whose levels and effects differ. The mean effect is 1."""
    x, (a, b), noise = rng.uniform(-1, 1, n), rng.integers(0, 40, (2, n)), rng.normal(size=n)
    level, effect = (own[0, a] + own[1, b] for own in rng.normal(size=(2, 2, 40)))
    y = x + level / 2 + (x >= 0) * (1 + (1 + 2 * x) * effect) + noise / 2
    t = 1.0 * (rng.uniform(size=n) < 0.15 + 0.7 * (x >= 0))
    return pd.DataFrame(dict(y=y, x=x, a=a, b=b, noise=noise, t=t, w=rng.uniform(0.2, 2, n)))


SHAPES = {
    "plain": lambda x: x,
    "few mass points": lambda x: np.round(3 * x),
    "heavy ties": lambda x: np.round(12 * x),
    "mostly one value": lambda x: np.where(np.abs(x) < 0.9, 0.5, x),
    "gap": lambda x: x + np.sign(x),
    "wide gap": lambda x: x + 1e3 * np.sign(x),
    "outlier": lambda x: np.r_[1e12, x[1:]],
}


@st.composite
def awkward_arrays(draw, n=st.integers(1, 400)):  # noqa: B008
    """The columns of a fit, with mass points, gaps, extreme scales and odd values."""
    n, rng = draw(n), np.random.default_rng(draw(st.integers(0, 10**6)))
    x = SHAPES[draw(st.sampled_from(sorted(SHAPES)))](rng.uniform(-1, 1, n))
    t = 1.0 * (rng.uniform(size=n) < 0.2 + 0.6 * (x >= 0))
    scale = st.sampled_from([1, 1, 1, 1, 0, 1e-170, 1e-6, 1e9, 1e160])
    y = draw(scale) * (t + rng.normal(size=n))
    columns = np.array([y, draw(scale) * x, t, *rng.uniform(size=(2, n))])
    for column, value in draw(st.lists(st.tuples(st.integers(0, 4), st.floats()), max_size=3)):
        columns[column, rng.integers(n)] = value
    names = ["y", "x", "treatment", "covariates", "weights"]
    return dict(zip(names, columns, strict=True)) | {"cluster": rng.integers(0, 30, n)}


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data, and is not here")
    return path


def moderated(seed=0, n=2000, direct=0.0):
    """The effect is 1 + m / 2, and 1 / 2 more in the west. The mean of m rises with x, at slope 1.

    `y` is the outcome of a sharp design, and `taken` that of a fuzzy one with the treatment t.
    """
    rng = np.random.default_rng(seed)
    x, region = rng.uniform(-1, 1, n), rng.choice(["north", "south", "west"], n)
    (m, z, noise), (g, batch) = rng.normal(size=(3, n)), rng.integers(0, 45, (2, n))
    m, t = m + x, 1.0 * (rng.uniform(size=n) < 0.05 + (0.8 + 0.1 * np.tanh(m)) * (x >= 0))
    base, gain = x + m / 4 + z / 4 + noise / 4, 1 + m / 2 + (region == "west") / 2 + direct * x
    columns = dict(x=x, m=m, region=region, z=z, t=t, g=g, batch=batch, w=rng.uniform(0.2, 2, n))
    return pd.DataFrame(dict(y=base + (x >= 0) * gain, taken=base + t * gain, **columns))


def far_reaching(seed=0, n=2000, cutoff=0.0, always=0.0):
    """All assumptions of `extrapolate` hold. The effect is 1 + m / 2, and the mean of m is x.

    `y` is the outcome of a sharp design, and `taken` that of a fuzzy one with the treatment t.
    """
    rng = np.random.default_rng(seed)
    x, keen, (m, z, noise, earlier) = *rng.uniform([[-1], [0]], 1, (2, n)), rng.normal(size=(4, n))
    m, t = x + m / 2, 1.0 * (keen < always + (0.8 - always) * (x >= cutoff))
    base, gain = m + z / 4 + noise / 4, 1 + m / 2
    columns = dict(x=x, m=m, z=z, t=t, before=m - 1 + earlier / 4, w=rng.uniform(0.2, 2, n))
    columns |= dict(zip(("g", "batch"), rng.integers(0, 45, (2, n)), strict=True))
    return pd.DataFrame(dict(y=base + (x >= cutoff) * gain, taken=base + t * gain, **columns))
