"""An effect's 95% interval, from each entity's influence on it."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.tracking.results.variables import INTERVAL

_MISFIT = 0.25  # that share, at which placebo campaigns on the worst of real panels are covered
_BORROWED = 4  # how many treated entities the controls' spread counts for


class Influence(NamedTuple):
    """What some entities or clusters add to each estimate's error. By (estimate, entity)."""

    control: Floats  # through the regressions
    placebo: Floats  # the same if the controls' plain mean were the prediction
    used: Floats  # above 0 if it served as a control


class Squares(NamedTuple):
    """Sums over independent entities or clusters of controls, by estimate."""

    control: Floats
    placebo: Floats
    units: Floats

    @classmethod
    def of(cls, influence: Influence) -> "Squares":
        control, placebo, used = influence
        return cls((control**2).sum(axis=1), (placebo**2).sum(axis=1), (used > 0).sum(axis=1))


def by_cluster(values: Floats, cluster: np.ndarray, count: int) -> Floats:
    """Sums by (..., cluster) of values by (..., entity)."""
    rows = values.reshape(-1, len(cluster))
    sums = np.array([np.bincount(cluster, row, count) for row in rows], float)
    return sums.reshape(*values.shape[:-1], count)


def misfit_variance(own: Floats, weights: Floats, unmatched: Bools) -> Floats:
    """By estimate: what is added for the treated whose record the controls do not reach.

    The regression's form cannot be checked there, and its error does not shrink as entities are
    added. Its sd is taken to be a share of that of one treated entity's residual. The arguments
    are those of `margins`, by entity.
    """
    concentration = (weights**2).sum(axis=1)
    spread = (own**2).sum(axis=1) / np.where(concentration > 0, concentration, 1.0)
    return (_MISFIT * weights @ unmatched) ** 2 * spread


def margins(own: Floats, weights: Floats, both: Floats, controls: Squares, prior: Floats) -> Floats:
    """The half-width of each estimate's interval, or NaN if fewer than two controls served.

    The variance is the sandwich's, plus the prior's share. A few treated entities show little of
    their own spread, and one shows none, so it is pooled with what the controls' spread would give
    to as many of them (Conley and Taber, 2011). Student's t has Satterthwaite's degrees of freedom.

    Args:
        own: By (estimate, entity or cluster): the influence that it has as one of the treated.
        weights: Likewise: its weight among the treated.
        both: Likewise: the influence that it has as a control.
        controls: Of all the controls, those in `both` included.
        prior: By estimate: the variance that the regressions' priors and misfit leave.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        concentration = (weights**2).sum(axis=1)
        units = concentration**2 / (weights**4).sum(axis=1)
        control_dof = np.where(controls.units > 1, controls.units - 1.0, np.nan)
        borrowed = np.minimum(_BORROWED, control_dof)
        treated_dof = units - 1 + borrowed
        # A cluster's residuals add up to less than they should, by the same factor as one entity's.
        correction = controls.units / control_dof
        as_controls = controls.placebo * correction * controls.units * concentration
        share = units / treated_dof
        treated = share * (own**2).sum(axis=1) + borrowed * as_controls / treated_dof
        untreated = controls.control * correction
        covariance = np.sqrt(share * correction) * (own * both).sum(axis=1)
        variance = np.maximum(treated + untreated + 2 * covariance, 0) + prior
        dof = (treated + untreated + prior) ** 2 / (
            treated**2 / treated_dof + (untreated + prior) ** 2 / control_dof
        )
        return np.where(variance == 0, 0.0, stdtrit(dof, 0.5 + INTERVAL / 2) * np.sqrt(variance))
