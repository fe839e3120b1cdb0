"""How compliance changed between two periods, and why the raw figure says otherwise."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from rsi_seq.analysis.groups import groups
from rsi_seq.analysis.still_filling import filling_notes, filling_periods
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.smoothing import PHI, PSI
from rsi_seq.errors import RsiError, RsiWarning, warn
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel.contract import scheduled
from rsi_seq.progress import working
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import track_group
from rsi_seq.tracking.model import History, RuleModel
from rsi_seq.tracking.results import notes
from rsi_seq.tracking.results.variables import INTERVAL
from rsi_seq.tracking.track import rerun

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
    "entry_exit": "part due to which entities gave a signal",
}


@localised
@working(translatable("Measuring change"))
def trend(
    result: xr.Dataset,
    start: str | int | None = None,
    end: str | int | None = None,
    by: str | None = None,
    *,
    language: str | None = None,
) -> xr.Dataset:
    """Each rule's change between two periods, and what made it.

    Args:
        result: From `track`, `update` or `load`.
        start: The earlier period; by default the first that has a signal.
        end: The later period; the last by default. A rule that is due less often than the panel,
            or is an obligation's, is compared between its first and last due periods from `start`
            to `end`.
        by: An attribute of the entities, such as a segment. Each of its groups is tracked as a
            population of its own.
        language: The language of messages, such as "fr".

    Returns:
        By rule, and by `group` if asked, on the signal's scale: `before`, `after`, `change` with
        `change_lower` and `change_upper` (95%), `p_improved`, `p_lasting`, and `raw_change` with
        its parts `lasting`, `passing` and `entry_exit`. All are NaN for a rule that applied to
        nobody in one of the two periods, or has signals in fewer than two periods.
        `attrs["still_filling"]` lists the periods whose late returns or payments have not all
        come. If `end` is one of them, a warning names the rules, whose fall may be no decline.

    Raises:
        RsiError: A period or the attribute is unknown, `start` is not before `end`, or the result
            was cut or smoothed.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate("togo", entities=50)[0], estimate=False)
        >>> rsi.trend(result, by="segment")["change"].dims
        ('group', 'rule')
    """
    results.check_whole(result)
    notes.warn_of_yes_no(result)
    a, b = span(result, start, end)
    models = [
        replace(model, rule=scheduled(model.rule, model.name, result))
        for model in results.models_of(result)
    ]
    coords: dict[str, object] = {"rule": result["rule"].variable}
    if by is not None:
        codes, names = groups(result, by)
        parts = {name: _group(result, models, codes == k, a, b) for k, name in enumerate(names)}
        tables = {name: part for name, part in parts.items() if part is not None}
        found = np.stack(list(tables.values()), axis=1)
        coords = {"group": list(tables)} | coords
    else:
        whole = _in_current_format(result)
        histories = [results.history_of(whole, model) for model in models]
        models = [model.with_parameters(m_from=0) for model in models]
        found = _changes(results.rulebook_of(result), models, histories, a, b)
    labels = result["period"].values
    described = zip(_DESCRIPTIONS.items(), found, strict=True)
    filling = filling_periods(result)
    for note in filling_notes(result, labels[a : b + 1]):
        warn(note)
    unfinished = [label for label in labels if any(label in own for own in filling.values())]
    return xr.Dataset(
        {name: (list(coords), values, {"long_name": text}) for (name, text), values in described},
        coords,
        {"start": str(labels[a]), "end": str(labels[b]), "still_filling": unfinished},
    )


def span(result: xr.Dataset, start: str | int | None, end: str | int | None) -> tuple[int, int]:
    """The positions of two periods in order, by default the first with a signal and the last."""
    b = result.sizes["period"] - 1 if end is None else results.position(result, "period", end)
    if start is not None:
        a = results.position(result, "period", start)
    elif (a := results.first_with_signals(result)) >= b:
        a = 0
    if a >= b:
        raise RsiError(
            tr(
                "A change needs a start before its end, but received '{start}' and '{end}'. "
                "Choose two periods in order, or track a second one.",
                start=result["period"].values[a],
                end=result["period"].values[b],
            )
        )
    return a, b


def _in_current_format(result: xr.Dataset) -> xr.Dataset:
    """Track again any periods saved in format 1, which do not say how their errors are related."""
    if not result["m_from"].any():
        return result
    with warnings.catch_warnings(action="ignore", category=RsiWarning):  # the result gave them
        current = result.assign(m_from=0 * result["m_from"])
        return rerun(current, results.inputs_of(result), results.rulebook_of(result))


def _group(
    result: xr.Dataset, models: Sequence[RuleModel], member: Bools, a: int, b: int
) -> Floats | None:
    """The changes of a group, whose members are by (period, entity). None if it is empty."""
    ever = np.flatnonzero(member.any(axis=0))
    if not ever.size:
        return None
    cells = [name for name in ("signal", "applies", "nil") if name in result]
    panel = result[cells].reset_coords(drop=True).isel(entity=ever)
    # Most groups never change, and Dask would send their mask to the workers in every period.
    if not (member := member[:, ever]).all():
        panel["applies"] = panel["applies"] & xr.Variable(("period", "entity"), member)
    if not panel["applies"].any():
        return None
    # A group may stand as far from the whole as an entity does, so its prior is that much wider.
    widened = [
        replace(r, rule=r.rule.model_copy(update={"tau2": None, "pi": None})).with_parameters(
            tau2=r.parameters.tau2 + r.parameters.sigma2
        )
        for r in models
    ]
    histories = track_group(panel.assign_attrs(result.attrs), widened)
    return _changes(results.rulebook_of(result), widened, histories, a, b)


def _changes(
    book: Rulebook, models: Sequence[RuleModel], histories: Sequence[History], a: int, b: int
) -> Floats:
    """By (variable, rule)."""
    rows = []
    for model, history in zip(models, histories, strict=True):
        due = a + np.flatnonzero(history.n_due[a : b + 1])
        has_own_calendar = model.rule.due_months or book.obligation_of(model.name)
        ends = (due[0], due[-1]) if has_own_calendar and len(due) > 1 else (a, b)
        rows.append(_change(model, history, *ends))
    return np.array([[row.get(name, np.nan) for row in rows] for name in _DESCRIPTIONS])


def _change(model: RuleModel, history: History, a: int, b: int) -> dict[str, float]:
    """One rule's variables, from the smoothed levels psi = phi + delta of periods `a` and `b`.

    The change in phi is the lasting part, and that in delta the passing one. What the raw mean
    adds to them is due to which entities gave a signal.
    """
    if not history.n_due[[a, b]].all() or np.count_nonzero(history.n_observed) < 2:
        return {}
    path = model.smooth_level(history)
    inverse = model.link.inverse
    d_phi, phi_var = path.change(PHI, a, b)
    d_psi, psi_var = path.change(PSI, a, b)
    psi = path.moments(PSI)[0]
    psi_sd = np.sqrt(psi_var) * model.widening("psi")
    before, after = inverse(psi[[a, b]])
    # Parts on the link scale become parts on the signal's through the link's slope between the two.
    step = d_psi if abs(d_psi) > 1e-6 * psi_sd else 1e-6 * psi_sd
    slope = (inverse(psi[a] + step) - before) / step if step else 0.0
    reach = ndtri(0.5 + INTERVAL / 2) * psi_sd
    lower, upper = inverse(psi[b] + np.array([-reach, reach])) - before
    raw = np.diff(inverse(history.y_mean[[a, b]])).item()
    return {
        "before": before,
        "after": after,
        "change": after - before,
        "change_lower": lower,
        "change_upper": upper,
        "p_improved": _chance(model.rule.sign * d_psi, psi_sd),
        "p_lasting": _chance(model.rule.sign * d_phi, np.sqrt(phi_var) * model.widening("phi")),
        "raw_change": raw,
        "lasting": slope * d_phi,
        "passing": slope * (d_psi - d_phi),
        "entry_exit": raw - (after - before),
    }


def _chance(mean: float, sd: float) -> float:
    """The probability that a normal value is above 0."""
    return float(ndtr(mean / sd)) if sd > 0 else 0.5 + 0.5 * float(np.sign(mean))
