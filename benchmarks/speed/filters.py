"""The entity filter, and all of `track`, against other Kalman filters."""

from collections.abc import Callable

import numpy as np
import xarray as xr

import rsi_seq as rsi
from benchmarks.speed.tools import FIXED, Figure, race, ratios, rulebook
from rsi_seq.core.arrays import blocks, in_threads
from rsi_seq.core.entities import GaussianFilter, Level

MODEL = GaussianFilter(gamma2=0.3, noise2=0.1, persistence=0.8)
FRESH = MODEL.gamma2 * (1 - MODEL.persistence**2)
LEVEL = Level(0.0, 0.0)


def ours(y: np.ndarray, due: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kernels that `track` runs, on y by (period, series), about a level known to be 0."""
    mean, sd = np.empty_like(y), np.empty_like(y)

    def run(part: slice) -> None:
        state = MODEL.start(part.stop - part.start)
        for t in range(len(y)):
            MODEL.predict(state, 1)
            MODEL.report(state, y[t, part], due[t, part], LEVEL, (mean[t, part], sd[t, part]))

    in_threads(run, blocks(y.shape[1]))
    return mean, sd


def dynamax_filter(y: np.ndarray) -> Callable[[], tuple]:
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    one = jax.numpy.eye(1)
    weights = MODEL.gamma2, MODEL.persistence, FRESH, 1.0, MODEL.noise2
    parameters = make_lgssm_params(jax.numpy.zeros(1), *(weight * one for weight in weights))

    def one_series(series: jax.Array) -> tuple:
        posterior = lgssm_filter(parameters, series)
        return posterior.filtered_means, posterior.filtered_covariances

    run, data = jax.jit(jax.vmap(one_series)), jax.device_put(y.T[..., None].copy())
    return lambda: jax.block_until_ready(run(data))


def simdkalman_filter(y: np.ndarray) -> Callable[[], object]:
    import simdkalman

    kalman = simdkalman.KalmanFilter(MODEL.persistence, FRESH, 1.0, MODEL.noise2)
    data, start = y.T.copy(), {"initial_value": [0.0], "initial_covariance": [[MODEL.gamma2]]}
    wanted = {"smoothed": False, "filtered": True, "observations": False}
    return lambda: kalman.compute(data, 0, **start, **wanted).filtered.states


def entity_filter() -> list[Figure]:
    rng = np.random.default_rng(0)
    full = rng.normal(size=(12, 1_500_000))
    y, due = np.where(rng.random(full.shape) < 0.2, np.nan, full), np.ones(full.shape, dtype=bool)
    rival = dynamax_filter(full)  # it cannot take gaps
    mean, sd = ours(full, due)
    for mine, theirs in zip((mean, sd**2), rival(), strict=True):
        np.testing.assert_allclose(mine.T, np.squeeze(theirs), atol=1e-6)
    took = race(ours=lambda: ours(y, due), dynamax=rival, copy=lambda: (mean.copy(), sd.copy()))
    print(f"{took['ours'] / y.size * 1e9:.1f} ns a cell")
    return [
        Figure("dynamax over the entity filter", took["dynamax"] / took["ours"]),
        Figure("the entity filter over the copy", took["ours"] / took["copy"]),
    ]


def _shared_error(result: xr.Dataset, variance: np.ndarray) -> np.ndarray:
    """What the population's estimate of m adds to each record, which a lone filter cannot know.

    Both it and the filtered `variance` are by (period, entity, rule).
    """
    added, predicted = np.zeros_like(variance), MODEL.gamma2
    for t, (m, reach) in enumerate(
        zip(result["m_mean"].values, result["m_reach"].values, strict=True)
    ):
        scale = np.array([MODEL._loading_scale(value) for value in reach])
        loading = np.minimum((MODEL.gamma2 - predicted) * scale, 1)
        added[t] = variance[t] / predicted * (MODEL.persistence * added[t - 1] + loading * m)
        predicted = MODEL.persistence**2 * variance[t] + FRESH
    return added


def whole_track() -> list[Figure]:
    panel, rules = ratios(300_000), rulebook()
    result = rsi.track(panel, rules, **FIXED)
    y = np.log((panel["signal"] + 0.02) / (1.02 - panel["signal"])) - result["psi_mean"]
    rival = simdkalman_filter(y.values.reshape(12, -1))
    u = (result["c_mean"] - result["psi_mean"]).values.reshape(12, -1)
    theirs = rival()
    added = _shared_error(result, theirs.cov[..., 0, 0].T.reshape(y.shape)).reshape(12, -1)
    np.testing.assert_allclose((u - added).T, theirs.mean[..., 0], atol=1e-9)
    del result, u, y, theirs, added
    took = race(3, track=lambda: rsi.track(panel, rules, **FIXED), simdkalman=rival)
    print(f"{took['track'] / panel['signal'].size * 1e9:.1f} ns a cell")
    return [Figure("simdkalman's filter over track", took["simdkalman"] / took["track"])]
