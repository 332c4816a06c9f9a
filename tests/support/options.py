"""Combinations of options that cover every value. Tests share them, and so their programs."""

EVERYTHING = {"treatment": "t", "covariates": ["z1", "z2"], "cluster": "g", "weights": "w"}
COVARIATES = ["z1", "z2"]
SELECTED = [
    {},
    {"p": 2, "kernel": "epanechnikov", "bwselect": "msetwo", "weights": "w"},
    {"kernel": "uniform", "bwselect": "msesum", "neighbors": 5},
    {"vce": "hc0", "bwselect": "msecomb1", "masspoints": "off"},
    {"vce": "hc1", "bwselect": "msecomb2", "kernel": "uniform"},
    {"vce": "hc2", "bwselect": "cerrd", "weights": "w"},
    {"vce": "hc3", "bwselect": "certwo", "p": 2},
    {"bwselect": "cercomb1", "covariates": COVARIATES, "neighbors": 1},
    {"cluster": "g", "vce": "cr1", "bwselect": "cersum"},
    {"cluster": "g", "vce": "cr2", "weights": "w"},
    {"treatment": "t"},
    {
        "treatment": "t",
        "covariates": COVARIATES,
        "cluster": "g",
        "vce": "cr3",
        "bwselect": "cercomb2",
    },
]
GIVEN = [
    {},
    {"kernel": "uniform", "p": 2, "q": 4},
    {"vce": "hc3", "covariates": COVARIATES, "weights": "w"},
    {"treatment": "t", "cluster": "g", "vce": "cr1", "kernel": "epanechnikov"},
]
