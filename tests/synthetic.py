"""Panels drawn from the model itself. Nothing here comes from the package."""

import numpy as np
import xarray as xr

CELL = ("period", "entity", "rule")
TRUE = {
    "mu": 0.5,
    "tau2": 0.25,
    "q2": 0.02,
    "omega2": 0.01,
    "sigma2": 0.4,
    "gamma2": 0.3,
    "persistence": 0.8,
}
# Lasting differences under a slow trend, which a few entities cannot tell apart.
SLOW = {
    "sigma2": 0.8,
    "gamma2": 0.7,
    "persistence": 0.95,
    "q2": 0.002,
    "omega2": 0.001,
    "tau2": 0.1,
}


def panel_of(signal, periods=None, applies=None, **attributes):
    """A panel from an array by (period, entity, rule); missing axes have length 1."""
    signal = np.asarray(signal)
    signal = signal.reshape(signal.shape + (1,) * (3 - signal.ndim))
    T, N, K = signal.shape
    coords = {
        "period": periods or [str(2020 + t) for t in range(T)],
        "entity": [f"e{j}" for j in range(N)],
        "rule": [f"r{k}" for k in range(K)],
    }
    panel = xr.Dataset({"signal": (CELL, signal), **attributes}, coords)
    return panel if applies is None else panel.assign(applies=(CELL, applies))


def book(rules=1, **keys):
    """Identity-link rules with the true values, or with other keys; None drops one."""
    rule = {k: v for k, v in ({"link": "identity"} | TRUE | keys).items() if v is not None}
    return {"rules": {f"r{k}": dict(rule) for k in range(rules)}}


def bare(rules=1, **keys):
    """Identity-link rules that say nothing of the variances."""
    return book(rules, **dict.fromkeys(TRUE) | keys)


def draw(
    seed, entities=300, periods=4, rules=1, missing=0.2, rho=0.0, nu=None, labels=None, **keys
):
    """A panel on the identity link, and its truth."""
    p, rng = TRUE | keys, np.random.default_rng(seed)
    shape = periods, entities, rules
    first = rho * rng.normal() + np.sqrt(1 - rho**2) * rng.normal(size=rules)
    steps = rng.normal(0, np.sqrt(p["q2"]), (periods, rules))
    steps[0] = p["mu"] + np.sqrt(p["tau2"]) * first
    phi = steps.cumsum(axis=0)
    psi = phi + rng.normal(0, np.sqrt(p["omega2"]), phi.shape)
    u, lam = rng.normal(0, np.sqrt(p["gamma2"]), shape), p["persistence"]
    for t in range(1, periods):
        u[t] = lam * u[t - 1] + np.sqrt(1 - lam**2) * u[t]
    noise = rng.normal(0, np.sqrt(p["sigma2"] - p["gamma2"]), shape)
    scale = 1.0 if nu is None else np.sqrt(nu / rng.chisquare(nu, shape[1:]))
    c = psi[:, None] + scale * u
    y = c + scale * noise
    panel = panel_of(np.where(rng.random(shape) < missing, np.nan, y), labels)
    by_rule = ("period", "rule")
    truth = {"phi": (by_rule, phi), "psi": (by_rule, psi), "c": (CELL, c), "y": (CELL, y)}
    return panel, xr.Dataset(truth, panel.coords)


def withheld(truth, standard, rate, seed, otherwise=0.06):
    """The truth's signals, with a share `rate` withheld among those below the standard."""
    chance = np.where(truth.c < standard, rate, otherwise)
    silent = np.random.default_rng(seed).random(chance.shape) < chance
    return xr.Dataset({"signal": truth.y.where(~silent)})


def draw_binary(seed, entities=500, periods=5, rate=0.6, strength=1.0, missing=0.2):
    rng = np.random.default_rng(seed)
    chance = rng.beta(strength * rate, strength * (1 - rate), entities)
    ones = 1.0 * (rng.random((periods, entities)) < chance)
    return panel_of(np.where(rng.random(ones.shape) < missing, np.nan, ones)), chance


def auc(scores, labels):
    from scipy.stats import mannwhitneyu

    scores, labels = np.ravel(scores), np.ravel(labels).astype(bool)
    u = mannwhitneyu(scores[labels], scores[~labels]).statistic
    return u / labels.sum() / (~labels).sum()


def assert_same(a, b, tolerance=1e-9, skip=()):
    """Every variable of `a` equals `b`'s, whatever the order of entities and dimensions."""
    assert set(a.entity.values) == set(b.entity.values)
    b = b.sel(entity=a.entity.values, rule=a.rule.values)
    for name in set(a.data_vars) - set(skip):
        mine, other = xr.broadcast(a[name], b[name])
        other = other.transpose(*mine.dims)
        if mine.dtype.kind == "f":
            np.testing.assert_allclose(mine, other, rtol=tolerance, atol=tolerance, err_msg=name)
        else:
            np.testing.assert_array_equal(mine, other, err_msg=name)
