import numpy as np


def jacobian_of(function, at, step=1e-6):
    """Central differences, one column per argument."""
    columns = [(function(at + d) - function(at - d)) / (2 * step) for d in step * np.eye(len(at))]
    return np.transpose(columns)
