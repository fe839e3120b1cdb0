"""The one rule by which a mean is taken over an entity's distribution.

For X with quantile function Q, E[f(X)] is the integral of f(Q(p)) over p from 0 to 1. Twelve
Gauss-Legendre nodes give the mean shortfall of a ratio to within 0.002.
"""

import numpy as np
from scipy.special import ndtri

from rsi_seq.core.arrays import Floats

NODES = 12
_POINTS, _MASSES = np.polynomial.legendre.leggauss(NODES)  # for the interval from -1 to 1

PROBABILITIES = (_POINTS + 1) / 2  # rising, and symmetric about 1/2
DEVIATES = ndtri(PROBABILITIES)  # the standard normal's quantiles at those probabilities
WEIGHTS = _MASSES / 2


def mean(values: Floats) -> Floats:
    """The mean of a quantity, from its values at the nodes, by (node, ...).

    Nodes that are left off the end count as 0.
    """
    return np.einsum("i,i...->...", WEIGHTS[: len(values)], values)
