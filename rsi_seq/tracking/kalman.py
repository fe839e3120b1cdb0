"""A rule's population model, handed over as a filterpy Kalman filter."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import MEAN, VAR
from rsi_seq.errors import RsiError, warn
from rsi_seq.language import localised, tr
from rsi_seq.tracking import results
from rsi_seq.tracking.model import History, RuleModel
from rsi_seq.tracking.results.notes import about

if TYPE_CHECKING:
    from filterpy.kalman import KalmanFilter

PHI, DELTA, U, SEASON = range(4)  # positions in the state; the seasonal effects follow the others


@localised
def to_filterpy(result: xr.Dataset, rule: str, *, language: str | None = None) -> "KalmanFilter":
    """One rule's population model as a `filterpy.kalman.KalmanFilter`, at its latest posterior.

    Call its `predict` once for each calendar period, and its `update` with that period's mean
    signal on the link scale, which a result calls `y_mean`. That gives the trend that `update`
    gives, if the same entities report in every period, rho is 0 and pi is 1.

    Args:
        result: From `track`, `update` or `load`, with all its entities.
        rule: The rule's name.
        language: The language of messages, such as "fr".

    Returns:
        A filter whose states are the trend phi, the drift delta, the mean distance u from the
        level of the entities that last reported, and then any seasonal effects, the next period's
        first. Its variances leave out the doubt about the parameters, which widens `phi_sd`. It
        keeps the law of the next period, and warns of dated changes that it leaves out. A count's
        filter has one state, its rate, and holds the noises at their latest sizes, so it is close
        to `update` and not equal to it.

    Raises:
        RsiError: The rule is unknown, is binary or has had no signal, or the result was cut or
            smoothed.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate("togo", entities=50)[0], estimate=False)
        >>> kalman = rsi.to_filterpy(result, "vat")
        >>> bool(kalman.x[0, 0] == result["phi_mean"].sel(rule="vat")[-1])
        True
        >>> kalman.predict()
        >>> kalman.update(0.8)
    """
    from filterpy.kalman import KalmanFilter

    results.check_whole(result)
    one = result.isel(rule=[results.position(result, "rule", rule)])
    [model] = results.models_of(one)
    history = results.history_of(one, model)
    if not history.n_observed.any():
        note = tr("it has had no signal, so there is no population to hand over.")
        raise RsiError(about([model.title], note))
    if not model.gaussian:
        return _of_rate(model, history)
    records = _last_reporters(one, model, history)
    _warn_of_changes(model, history)

    v = model.parameters
    coming = history.periods[-1] + 1
    seasons = np.roll(v.seasonal, -coming.season)
    kalman = KalmanFilter(dim_x=SEASON + len(seasons), dim_z=1)
    kalman.x[SEASON:, 0] = seasons
    kalman.P[:] = 0.0
    reach = results.table(one, "carried_reach")[-1, 0]
    kalman.x[:SEASON, 0], kalman.P[:SEASON, :SEASON] = _posterior(model, history, records, reach)

    kalman.F[:] = 0.0
    kalman.F[PHI, PHI] = 1.0
    kalman.F[U, U] = v.persistence
    if len(seasons):
        kalman.F[DELTA, SEASON] = 1.0
        kalman.F[SEASON:, SEASON:] = np.roll(np.eye(len(seasons)), 1, axis=1)

    law = model.rule.amendments(coming)
    per_entity = v.dispersion / records.shape[1]
    lasting = v.gamma2 if v.persistence > 0 else 0.0  # a difference that never lasts is noise
    kalman.Q[:] = 0.0
    kalman.Q[PHI, PHI] = law.get("q2", v.q2)
    kalman.Q[DELTA, DELTA] = law.get("omega2", v.omega2)
    kalman.Q[U, U] = lasting * (1 - v.persistence**2) * per_entity
    kalman.H[0, :SEASON] = 1.0
    kalman.R[:] = (v.sigma2 - lasting) * per_entity
    return kalman


def _of_rate(model: RuleModel, history: History) -> "KalmanFilter":
    """A filter of one state, for a level that is not Gaussian."""
    from filterpy.kalman import KalmanFilter

    noises = model.linear_noises(history)
    if noises is None:
        note = tr("a binary rule has Beta counts and no Kalman filter. Choose another rule.")
        raise RsiError(about([model.title], note))
    _warn_of_changes(model, history)
    kalman = KalmanFilter(dim_x=1, dim_z=1)
    kalman.x[:] = history.phi_mean[-1]
    kalman.P[:] = history.phi_sd[-1] ** 2
    kalman.H[:] = 1.0
    kalman.Q[:], kalman.R[:] = noises
    return kalman


def _last_reporters(one: xr.Dataset, model: RuleModel, history: History) -> Floats:
    """The filters, by (row, entity), of those who reported in the last period with signals."""
    t = np.flatnonzero(history.n_observed)[-1]
    cells = one.isel(period=t, rule=0)
    reported = (cells["signal"].notnull() & cells["applies"]).values
    if np.count_nonzero(reported) != history.n_observed[t]:
        raise RsiError(tr("Expected a result with all its entities, not a selection. Pass that."))
    return np.array([np.asarray(row)[0, reported] for row in results.state_of(one)])


def _posterior(
    model: RuleModel, history: History, records: Floats, reach: float
) -> tuple[Floats, Floats]:
    """The mean and the covariance of (phi, delta, u) in the last period.

    The error in u is the entities' own errors, averaged, plus their share of m.
    """
    now = History._make(field[-1] for field in history)
    phi_var = now.phi_sd**2
    delta_var = now.delta_sd**2
    phi_with_delta = (now.psi_sd**2 - phi_var - delta_var) / 2
    m_with_delta = now.m_kept * (now.m_cov_psi - now.m_cov_phi)
    m_with_delta -= now.m_gain * (phi_with_delta + delta_var)

    v = model.parameters
    loading = np.mean(1 - records[VAR] / v.gamma2) / reach**2 if v.gamma2 * reach > 0 else 0.0
    own_var = v.dispersion * records[VAR].mean() / records.shape[1]
    u_with_phi = loading * now.carried_m_cov
    u_with_delta = loading * m_with_delta
    cov = [
        [phi_var, phi_with_delta, u_with_phi],
        [phi_with_delta, delta_var, u_with_delta],
        [u_with_phi, u_with_delta, own_var + loading**2 * now.carried_m_var],
    ]
    return np.array([now.phi_mean, now.delta_mean, records[MEAN].mean()]), np.array(cov)


def _warn_of_changes(model: RuleModel, history: History) -> None:
    """A filter with fixed matrices cannot follow a change that the rulebook dates later."""
    last = history.periods[-1]
    past = model.rule.changes_between(None, last)
    in_next = model.rule.changes_between(None, last + 1)
    for change in model.rule.changes:
        moves = change not in past and (change.shift or change.shock)
        varies = change not in in_next and (change.q2 is not None or change.omega2 is not None)
        if moves or varies:
            note = tr(
                "the filter leaves out the change dated '{date}'. Apply it to the filter yourself.",
                date=change.since,
            )
            warn(about([model.title], note))
