"""The defaults that several functions or flags share."""

from typing import Final

ALPHA: Final = 0.05
AT_CUTOFF: Final = "treated"
BACKEND: Final = "auto"
BWSELECT: Final = "mserd"
KERNEL: Final = "triangular"
LINEARIZATION: Final = "paper"
MASSPOINTS: Final = "adjust"
NEIGHBORS: Final = 3
P: Final = 1
SMALL_SAMPLE: Final = False
TREATED: Final = "above"
WHOLE_CLUSTERS: Final = False

HONEST_P: Final = 2
HONEST_SMALL_SAMPLE: Final = True
HONEST_VCE: Final = "hc2"
KINK_P: Final = 2

BINS: Final = "esmv"
POINTS: Final = 201  # of a band or a boundary
POWER: Final = 0.8

DELTA: Final = (0.05, 1, 5)
METHOD: Final = "paper"
REPLICATIONS: Final = 1000
ROWS: Final = 1000
SEED: Final = 0
STUDY_BWSELECT: Final = "reg0"
