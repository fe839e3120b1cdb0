"""A normal hierarchy over countries' levels."""

import numpy as np
from scipy.special import softmax

from rsi_seq.core.arrays import Floats
from rsi_seq.core.cavi import log_normal
from rsi_seq.core.fit_trend import LOG_SD

TYPICAL_GAP = 0.5  # the prior's centre for the sd between countries, in sds between entities


def predict_another(means: Floats, variances: Floats, scale: float) -> tuple[float, float]:
    """The mean and variance of a further country's level, given estimates of the others'.

    The common mean has a flat prior, and the variance between countries is mixed over a grid.
    """
    between = TYPICAL_GAP**2 * scale * np.exp(2 * LOG_SD)
    total = variances + between[:, None]
    centre_var = 1 / (1 / total).sum(axis=1)
    centre = centre_var * (means / total).sum(axis=1)
    fit = log_normal(means, centre[:, None], total).sum(axis=1) + np.log(centre_var) / 2
    weight = softmax(fit - LOG_SD**2 / 2)
    mean = weight @ centre
    return float(mean), float(weight @ (between + centre_var + (centre - mean) ** 2))
