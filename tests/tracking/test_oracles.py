"""The filter and the smoother against answers computed another way."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import stats

import rsi_seq as rsi
from tests.oracles import dense, quadrature
from tests.synthetic import SLOW, TRUE, book, draw, draw_binary, panel_of

FIXED = {"rho": 0, "estimate": False}


def test_population_filter_equals_filterpy():
    """With everyone observed, the plain mean is phi + delta + the entities' mean u + noise."""
    panel, _ = draw(0, 15, 6, missing=0)
    panel["signal"][3] = np.nan
    result = rsi.track(panel, book(), **FIXED).isel(rule=0)
    lam, mean_u = TRUE["persistence"], TRUE["gamma2"] / 15
    kf = KalmanFilter(dim_x=2, dim_z=1)
    kf.x[0], kf.P, kf.H[:] = TRUE["mu"], np.diag([TRUE["tau2"], mean_u]), 1
    kf.F, kf.Q = np.diag([1, lam]), np.diag([TRUE["q2"], mean_u * (1 - lam**2)])
    for t in range(6):
        if t:
            kf.predict()
        if result.n_observed[t]:
            kf.update(float(result.raw_mean[t]), R=TRUE["omega2"] + TRUE["sigma2"] / 15 - mean_u)
        assert result.phi_mean[t] == pytest.approx(kf.x[0, 0], abs=1e-9)
        assert result.phi_sd[t] ** 2 == pytest.approx(kf.P[0, 0], abs=1e-9)


def few(seed, keys, scope):
    """Fifteen entities with gaps, and their signals by (period, entity)."""
    panel, _ = draw(seed, 15, 8, **keys)
    period, entity = np.ogrid[:8, :15]
    due = {
        "steady": period >= 0 * entity,
        "entry": (period >= 4) | (entity < 5),
        "turnover": abs(period + 1 - entity * 9 / 14) < 2.3,
    }[scope]
    panel["applies"] = ("period", "entity"), due
    return panel, np.where(due, panel.signal.values[..., 0], np.nan)


def assert_near(found, name, exact, within, t=slice(None)):
    mean, sd = (values[t] for values in exact[name])
    assert np.nanmax(np.abs((found[f"{name}_mean"].values[t] - mean) / sd)) < within, name
    assert np.nanmax(np.abs(found[f"{name}_sd"].values[t] / sd - 1)) < 0.05, name


@pytest.mark.parametrize("scope", ["steady", "entry", "turnover"])
@pytest.mark.parametrize("keys", [SLOW, {}], ids=["slow", "usual"])
def test_fifteen_entities_match_the_dense_joint_gaussian(keys, scope):
    panel, y = few(6, keys, scope)
    result = rsi.track(panel, book(**keys), **FIXED)
    smoothed, p = rsi.smooth(result).isel(rule=0), TRUE | keys
    for name in ("phi", "psi", "c"):
        assert_near(smoothed, name, dense(y, range(8), p), 0.2)
        for t in (1, 4, 7):
            assert_near(result.isel(rule=0), name, dense(y[: t + 1], range(t + 1), p), 0.06, t)

    exact, change = dense(y, range(8), p), rsi.trend(result, "2022", "2025").isel(rule=0)
    ends = np.eye(8)[5] - np.eye(8)[2]
    sd = np.sqrt(ends @ exact["psi_cov"] @ ends)
    assert change.change == pytest.approx(ends @ exact["psi"][0], abs=0.1 * sd)
    assert change.change_upper - change.change == pytest.approx(1.96 * sd, rel=0.02)

    exact = dense(np.vstack([y, np.full((2, 15), np.nan)]), range(10), p)
    ahead = rsi.forecast(result, 2, [0.5, stats.norm.cdf(1)]).isel(rule=0)
    noise = {"psi": 0, "c": p["sigma2"] - p["gamma2"]}
    for name, found in ("psi", ahead.compliance.values), ("c", ahead.signal.values):
        mean, sd = exact[name][0][8:], np.sqrt(exact[name][1][8:] ** 2 + noise[name])
        np.testing.assert_allclose((found[..., 0] - mean) / sd, 0, atol=0.06)
        np.testing.assert_allclose(np.diff(found)[..., 0], sd, rtol=0.02)


def test_a_partly_reported_first_period_is_the_static_model():
    panel, _ = draw(7, 15, 1, 3, missing=0.4)
    result = rsi.track(panel, book(3), 0.6, False).isel(period=0)
    p = {key: TRUE[key] for key in ("mu", "tau2", "omega2", "sigma2")}
    y = panel.signal[0]
    mean, sd = quadrature(y.mean("entity").values, y.count("entity").values, 0.6, **p)["phi"]
    np.testing.assert_allclose([result.phi_mean, result.phi_sd], [mean, sd], atol=1e-9)


def test_entities_match_the_dense_joint_gaussian():
    panel, _ = draw(1, 600, 4)
    result = rsi.track(panel, book(), **FIXED).isel(rule=0)
    for t in (0, 1, 3):
        mean, sd = dense(panel.signal.values[: t + 1, :, 0], range(t + 1), TRUE)["c"]
        assert np.abs((result.c_mean[t] - mean[t]) / sd[t]).max() < 0.05
        assert np.abs(result.c_sd[t] / sd[t] - 1).max() < 0.02


def test_smoother_matches_the_dense_joint_gaussian_with_uneven_gaps():
    times = [0, 1, 4, 6]
    panel = draw(2, 500, 7)[0].isel(period=times)
    found = rsi.smooth(rsi.track(panel, book(), **FIXED)).isel(rule=0)
    exact = dense(panel.signal.values[..., 0], times, TRUE)
    for name in ("phi", "c"):
        mean, sd = exact[name]
        assert np.abs((found[f"{name}_mean"] - mean) / sd).max() < 0.1
        assert np.abs(found[f"{name}_sd"] / sd - 1).max() < 0.02


@pytest.mark.parametrize(("persistence", "missing"), [(0, 0.2), (0.9, 0)])
def test_smoother_is_exact_without_persistence_or_without_gaps(persistence, missing):
    times, p = [0, 2, 3, 7], TRUE | {"persistence": persistence}
    panel = draw(3, 12, 8, missing=missing)[0].isel(period=times)
    found = rsi.smooth(rsi.track(panel, book(**p), **FIXED)).isel(rule=0)
    exact = dense(panel.signal.values[..., 0], times, p)
    for name in ("phi", "psi", "c"):
        np.testing.assert_allclose(found[f"{name}_mean"], exact[name][0], atol=1e-9)
        rough = 0.02 if name == "c" and persistence else 1e-9
        np.testing.assert_allclose(found[f"{name}_sd"], exact[name][1], rtol=rough)


def test_smoother_indexes_process_variances_by_the_period_they_lead_into():
    changes = [{"from": str(2020 + t), "shock": q} for t, q in enumerate([1, 9, 0.1, 4])]
    rules = book(mu=0, tau2=1, q2=0, omega2=0, sigma2=1, gamma2=0, changes=changes)
    found = rsi.smooth(rsi.track(panel_of([1.0, 5, 2, 7]), rules, **FIXED))
    assert found.phi_mean.values.ravel() == pytest.approx([0.878, 3.727, 3.631, 6.326], abs=5e-4)


@pytest.mark.parametrize("first", [1.0, np.nan])
def test_variances_stay_ordered_under_a_vague_prior_and_exact_data(first):
    rules = book(tau2=1e12, sigma2=1e-10, gamma2=0, omega2=0, q2=1e-6)
    result = rsi.track(panel_of([first, 2, np.nan, 3]), rules, **FIXED)
    filtered, smoothed = (r.phi_sd.values.ravel() ** 2 for r in (result, rsi.smooth(result)))
    predicted = np.append(1e12, filtered[:-1] + 1e-6) * (1 + 1e-12)
    assert ((smoothed > 0) & (smoothed <= filtered) & (filtered <= predicted)).all()


def test_smoothing_leaves_the_last_period_and_narrows_the_others():
    panel, _ = draw(4, 200, 5, nu=4)
    result = rsi.track(panel, book(silence=0.3))
    smoothed = rsi.smooth(result)
    for name in ("phi_mean", "psi_mean", "psi_sd", "delta_sd", "c_mean", "c_sd", "c_dof"):
        np.testing.assert_allclose(smoothed[name][-1], result[name][-1], rtol=1e-6, err_msg=name)
    assert smoothed.c_sd[0].mean() < result.c_sd[0].mean()
    with pytest.raises(rsi.RsiError, match="smoothed"):
        rsi.smooth(smoothed)


def test_forecast_is_the_dense_prediction():
    panel, _ = draw(5, 400, 3)
    ahead = rsi.forecast(rsi.track(panel, book(standard=0.2), **FIXED), steps=2).isel(rule=0)
    y = np.vstack([panel.signal.values[..., 0], np.full((2, 400), np.nan)])
    mean, sd = (values[3:] for values in dense(y, range(5), TRUE)["c"])
    exact = stats.norm.ppf([0.05, 0.5, 0.95], mean[..., None], np.sqrt(sd**2 + 0.1)[..., None])
    assert list(ahead.period.values) == ["2023", "2024"]
    np.testing.assert_allclose(ahead.signal, exact, atol=0.02)
    np.testing.assert_allclose(ahead.risk, stats.norm.cdf(0.2, mean, sd), atol=0.01)


def test_volatility_is_the_conjugate_student_posterior():
    """With the level known and no discount, an entity's series is multivariate Student-t."""
    y, nu = np.array([0.3, 2.0, np.nan, -1.0]), 5.0
    rules = book(mu=0, tau2=1e-14, q2=0, omega2=0, nu=nu, kappa=1, standard=0.1)
    result = rsi.track(panel_of(y), rules, **FIXED)
    u, seen = 0.3 * 0.8 ** np.abs(np.subtract.outer(range(5), range(5))), [0, 1, 3]
    precision = np.linalg.inv(u[seen][:, seen] + 0.1 * np.eye(3))
    mean = u[:, seen] @ precision @ y[seen]
    var = np.diag(u - u[:, seen] @ precision @ u[seen])
    factor = (nu + y[seen] @ precision @ y[seen]) / (nu + 3)
    now = stats.t(nu + 3, mean[3], np.sqrt(factor * var[3]))
    assert result.c_sd[-1].item() == pytest.approx(now.std())
    assert rsi.score(result).risk.item() == pytest.approx(now.cdf(0.1), abs=1e-5)
    coming = stats.t(nu + 3, mean[4], np.sqrt(factor * (var[4] + 0.1))).ppf([0.05, 0.5, 0.95])
    assert rsi.forecast(result).signal.values.ravel() == pytest.approx(coming, abs=1e-5)


def test_one_binary_period_is_beta_bernoulli():
    panel = panel_of([[1, 1, 0, 1, np.nan, 0, 1]])
    result = rsi.static(panel, {"rules": {"r0": {"link": "binary"}}}).squeeze()
    exact = stats.beta(1 + 4, 1 + 2)
    names = "compliance", "psi_sd", "compliance_lower", "compliance_upper"
    expected = [exact.mean(), exact.std(), *exact.interval(0.95)]
    assert [result[name].item() for name in names] == pytest.approx(expected, abs=1e-9)


def test_binary_counts_are_discounted_across_a_gap():
    panel = draw_binary(0, 40, 4, missing=0)[0].isel(period=[0, 1, 3])
    rules = {"rules": {"r0": {"link": "binary", "persistence": 0.5}}}
    result, y = rsi.track(panel, rules, estimate=False), panel.signal.values[..., 0]
    weights = 0.5 ** np.array([3, 2, 0])
    rate = (1 + weights @ y.sum(axis=1)) / (2 + 40 * weights.sum())
    assert result.compliance[-1].item() == pytest.approx(rate)
    np.testing.assert_allclose(result.c_mean[-1, :, 0], (rate + weights @ y) / (1 + weights.sum()))
    both = np.array([0.5, 1, 0.25])
    middle = (1 + both @ y.sum(axis=1)) / (2 + 40 * both.sum())
    smoothed = rsi.smooth(result)
    assert smoothed.compliance[1].item() == pytest.approx(middle)
    np.testing.assert_allclose(smoothed.c_mean[1, :, 0], (middle + both @ y) / (1 + both.sum()))
