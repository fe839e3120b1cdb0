"""The regressions that calibrate a copula. Terms are by (cell, term), and weights by cell."""

import numpy as np
from scipy.special import ndtr

from rsi_seq.analysis.silent.normal_scores import MAX_SCORE
from rsi_seq.core.arrays import Floats

_PENALTY = 20.0  # the weight of the prior, in observations


def fit_location_scale(
    centres: Floats, spreads: Floats, target: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The coefficients a and b of target = centres @ a + exp(spreads @ b) * error.

    It alternates two reweighted ridge regressions: Huber's for a, and one of the absolute
    errors under a log link for b. The priors give the first term of `centres` and the second of
    `spreads` a coefficient of 1, and the others 0.
    """
    centre_prior = np.eye(centres.shape[1])[0]
    spread_prior = np.eye(spreads.shape[1])[1]
    centre = centre_prior
    spread = spread_prior
    # Three steps and no more: where ratios often tie exactly, the spread would go on shrinking.
    for _ in range(3):
        log_sd = spreads @ spread
        error = np.abs(target - centres @ centre)
        mean_error = np.sqrt(2 / np.pi) * np.exp(log_sd)
        working = log_sd + np.minimum(error / mean_error, 5) - 1
        spread = _ridge(spreads, weights, working, spread_prior)
        huber = weights / np.maximum(error, 1.2 * mean_error)
        centre = _ridge(centres, huber, target, centre_prior)
    return centre, spread


def fit_probit(terms: Floats, offset: Floats, yes: Floats, weights: Floats) -> Floats:
    """The coefficients a of P(yes) = Phi(offset + terms @ a), by penalised Fisher scoring."""
    prior = np.eye(terms.shape[1])[0]
    found = prior
    for _ in range(4):
        index = np.clip(offset + terms @ found, -MAX_SCORE, MAX_SCORE)
        chance = ndtr(index)
        density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        information = density**2 / (chance * (1 - chance))
        working = terms @ found + (yes - chance) / density
        found = _ridge(terms, weights * information, working, prior)
    return found


def _ridge(terms: Floats, weights: Floats, target: Floats, prior: Floats) -> Floats:
    """Weighted least squares, with the coefficients shrunk toward `prior`."""
    weighted = terms.T * weights
    precision = weighted @ terms + _PENALTY * np.eye(len(prior))
    return np.asarray(np.linalg.solve(precision, weighted @ target + _PENALTY * prior), np.float64)
