"""How compliance changed between two periods, and why the raw figure says otherwise."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from rsi_seq.analysis.groups import groups
from rsi_seq.core.smoothing import Path
from rsi_seq.errors import RsiError
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.observations import observations_of
from rsi_seq.tracking.model import RuleModel
from rsi_seq.tracking.results.variables import INTERVAL
from rsi_seq.tracking.track import filter_panel

_DESCRIPTIONS = {
    "before": "compliance in the first period, given all periods",
    "after": "compliance in the second period, given all periods",
    "change": "after minus before",
    "change_lower": "lower end of the 95% interval of the change",
    "change_upper": "upper end of the 95% interval of the change",
    "p_improved": "probability that compliance improved",
    "p_lasting": "probability that the lasting trend improved",
    "raw_change": "change in the raw mean: the sum of the next three",
    "lasting": "part due to the lasting trend",
    "passing": "part due to passing drift",
    "entry_exit": "part due to who entered, left or fell silent",
}


def trend(
    result: xr.Dataset,
    start: str | int | None = None,
    end: str | int | None = None,
    by: str | None = None,
) -> xr.Dataset:
    """Each rule's change from `start` to `end` (the first and last periods by default).

    Values are on the signal's scale, and NaN for a rule that applied to nobody in either period.
    `by` names an attribute, such as a segment, and adds a dimension `group`.
    """
    results.check_whole(result)
    a, b = span(result, start, end)
    if by is None:
        found = _trend(result, a, b)
    else:
        codes, names = groups(result, by)
        parts = {name: _group(result, codes == code) for code, name in enumerate(names)}
        tables = {name: _trend(part, a, b) for name, part in parts.items() if part is not None}
        found = xr.concat(list(tables.values()), "group").assign_coords(group=list(tables))
    labels = result["period"].values
    return found.assign_attrs(start=str(labels[a]), end=str(labels[b]))


def span(result: xr.Dataset, start: str | int | None, end: str | int | None) -> tuple[int, int]:
    a = 0 if start is None else results.position(result, "period", start)
    b = result.sizes["period"] - 1 if end is None else results.position(result, "period", end)
    if a >= b:
        labels = result["period"].values
        raise RsiError(
            f"A change needs a start before its end, but received '{labels[a]}' and '{labels[b]}'. "
            "Choose two periods in order, or track a second one."
        )
    return a, b


def _trend(result: xr.Dataset, a: int, b: int) -> xr.Dataset:
    rows = [_change(result, k, model, a, b) for k, model in enumerate(results.models_of(result))]
    in_scope = results.table(result, "n_due")[[a, b]].all(axis=0)
    return xr.Dataset(
        {
            name: (
                "rule",
                np.where(in_scope, [row[name] for row in rows], np.nan),
                {"long_name": text},
            )
            for name, text in _DESCRIPTIONS.items()
        },
        {"rule": result["rule"].variable},
    )


def _change(result: xr.Dataset, k: int, model: RuleModel, a: int, b: int) -> dict[str, float]:
    path, inverse = model.smooth_level(results.history_of(result, model)), model.link.inverse
    phi_var, psi_var = path.change(a, b)
    psi_sd = np.sqrt(max(psi_var - 2 * _shared(result, k, model, path, a, b), 0.05 * psi_var))
    before, after = inverse(path.psi_mean[[a, b]])
    d_phi, d_psi = path.phi_mean[b] - path.phi_mean[a], path.psi_mean[b] - path.psi_mean[a]
    # Parts on the link scale become parts on the signal's through the link's slope between the two.
    step = d_psi if abs(d_psi) > 1e-6 * psi_sd else 1e-6 * psi_sd
    slope = (inverse(path.psi_mean[a] + step) - before) / step if step else 0.0
    reach = ndtri(0.5 + INTERVAL / 2) * psi_sd
    lower, upper = inverse(path.psi_mean[b] + [-reach, reach]) - before
    raw = np.diff(results.table(result, "raw_mean")[[a, b], k]).item()
    return {
        "before": before,
        "after": after,
        "change": after - before,
        "change_lower": lower,
        "change_upper": upper,
        "p_improved": _chance(model.rule.sign * d_psi, psi_sd),
        "p_lasting": _chance(model.rule.sign * d_phi, np.sqrt(phi_var)),
        "raw_change": raw,
        "lasting": slope * d_phi,
        "passing": slope * (d_psi - d_phi),
        "entry_exit": raw - (after - before),
    }


def _shared(result: xr.Dataset, k: int, model: RuleModel, path: Path, a: int, b: int) -> float:
    """The covariance of the two levels' errors: the same entities stand behind both."""
    if not model.gaussian:
        return 0.0
    pair = result[["applies", "n_due", "z_var"]].isel(period=[a, b], rule=k)
    overlap = float(pair["applies"].all("period").sum()) / max(float(pair["n_due"].prod()), 1)
    periods, v = results.periods_of(result), model.parameters
    lasting = v.gamma2 * v.dispersion * v.persistence ** (periods[b].index - periods[a].index)
    return float(lasting * overlap * (1 - path.follows[a]) * (1 - path.follows[b]))


def _chance(mean: float, sd: float) -> float:
    return float(ndtr(mean / sd)) if sd > 0 else 0.5 + 0.5 * float(np.sign(mean))


def _group(result: xr.Dataset, member: np.ndarray) -> xr.Dataset | None:
    """A group tracked as a population of its own, with the parameters of the whole."""
    panel = result[["signal", "applies"]].reset_coords(drop=True)
    panel["applies"] = panel["applies"] & xr.DataArray(member, dims=("period", "entity"))
    panel = panel.isel(entity=panel["applies"].any(["period", "rule"]).values)
    if not panel.sizes["entity"]:
        return None
    # A group may stand as far from the whole as an entity does, so its prior is that much wider.
    models = [
        replace(r, rule=r.rule.model_copy(update={"tau2": None, "pi": None})).with_parameters(
            tau2=r.parameters.tau2 + r.parameters.sigma2
        )
        for r in results.models_of(result)
    ]
    book = results.rulebook_of(result)
    return filter_panel(
        panel, observations_of(panel, book, quiet=True), models, 0.0, dict(result.attrs)
    )[0]
