"""Apply a change in the law to a result, redoing only the rules that it touches."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel import merge
from rsi_seq.panel.columns import ORIGINAL, copied, presence
from rsi_seq.panel.contract import CELL, is_chunked, spread
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.panel.records.provenance import provenance_of
from rsi_seq.progress import working
from rsi_seq.rules.rulebook import FORMULA_KEYS, Rule, Rulebook, RulesLike, as_rulebook
from rsi_seq.tracking import late_news, results
from rsi_seq.tracking.engine.loop import SUMMARISED, Run, run_filters
from rsi_seq.tracking.engine.observations import observations_of
from rsi_seq.tracking.engine.status import is_due
from rsi_seq.tracking.migration import corrected
from rsi_seq.tracking.model import RuleModel
from rsi_seq.tracking.results import labelling, notes
from rsi_seq.tracking.results.movement import what_moved
from rsi_seq.tracking.track import carried_attrs, parameters, rerun, with_signs

# An untouched rule feels the change through eta alone. Past this many sds, its entities do too.
TOLERANCE = 5e-4
# Keys that change who is due or how they are judged, but not what the parameters describe.
_UNTRACKED_KEYS = {"title", "importance"}  # the filters never read them
_LAW_KEYS = {"applies", "amount_due", "standard", "starts", "repealed", "changes", "pi"}
_WRITTEN = {*ORIGINAL, *ORIGINAL.values(), "derived", "present", "appeared"}


@localised
@working(translatable("Tracking"))
def amend(
    result: xr.Dataset,
    new_rules: RulesLike,
    inplace: bool = False,
    *,
    refit: bool = False,
    language: str | None = None,
) -> xr.Dataset:
    """What `track` would give on the same returns under another rulebook.

    Estimated parameters and rho are kept, except for a rule whose link, signal or priors changed.
    A change to an obligation tracks the office's records again.

    Args:
        result: From `track`, `update` or `load`.
        new_rules: The whole rulebook as it now stands.
        inplace: Write into `result`, which spares copying the untouched rules.
        refit: Estimate every parameter again.
        language: The language of messages, such as "fr".

    Returns:
        A result like that of `track`. `attrs["moved"]` says who entered and left scope and how
        levels moved; `compare` has the detail.

    Raises:
        RsiError: The rulebook is not valid or needs a column that the result lacks, or the result
            was cut or smoothed.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> rules = rsi.scenario_rulebook().to_dict()
        >>> result = rsi.track(panel, rules, estimate=False)
        >>> rules["rules"]["vat"]["standard"] = 0.9
        >>> round(rsi.amend(result, rules)["standard"].sel(rule="vat")[-1].item(), 2)
        0.9
    """
    results.check_whole(result)
    given = result
    result = corrected(given)
    old = results.rulebook_of(result)
    book = as_rulebook(new_rules)
    held = provenance_of(result)
    if held is None:
        late_news.check_without_records(result, book, None)
    elif not held.holds_under(book):
        amended = late_news.tracked_again(result, held.ledger_for(result), book, refit)
        amended.attrs["moved"] = what_moved(result, amended)
        return _take_over(given, amended) if inplace else amended
    names = dict.fromkeys([*result["rule"].values.tolist(), *book.rules])
    changed = [n for n in names if _differs(old.rule(n), book.rule(n), _UNTRACKED_KEYS)]
    estimated = result.attrs["parameters"] == "estimated"
    renew = [
        n for n in changed if not estimated or _needs_new_parameters(old.rule(n), book.rule(n))
    ]

    if refit or is_chunked(result):
        panel = apply_rulebook(results.inputs_of(result), book)
        amended = rerun(result, panel, book, refit=refit, renew=renew)
        amended.attrs["moved"] = what_moved(result, amended)
    else:
        amended = _patched(result, book, changed, renew, inplace)
        notes.warn_of_yes_no(amended)
    notes.warn_of_strangers(amended, book)
    amended.encoding = dict(result.encoding)
    return _take_over(given, amended) if inplace else amended


def _differs(old: Rule, new: Rule, ignored: set[str]) -> bool:
    """A callable never equals the name that a result keeps of it, so it counts as a change."""
    return any(getattr(old, k) != getattr(new, k) for k in Rule.model_fields if k not in ignored)


def _needs_new_parameters(old: Rule, new: Rule) -> bool:
    """Whether the change is to the signal or the model, and not only to what the law asks."""

    def signals(rule: Rule) -> list[Any]:
        return [(change.since, change.signal) for change in rule.changes if change.signal]

    return _differs(old, new, _UNTRACKED_KEYS | _LAW_KEYS) or signals(old) != signals(new)


def _patched(
    result: xr.Dataset, book: Rulebook, changed: list[str], renew: list[str], inplace: bool
) -> xr.Dataset:
    """The result with the `changed` rules filtered again. Those in `renew` get new parameters."""
    attrs = carried_attrs(result) | {"rulebook": book.to_json()}
    panel = _under(result, book, changed)
    if not panel.sizes["rule"]:
        return _own(result, inplace).assign_attrs(attrs, moved=tr("No rule changed."))
    data = observations_of(panel, book)
    rho = float(result["rho"])
    models = with_signs(list(parameters(result, panel, data, book, renew).values()), data)
    known = {name: _padded(results.table(result, name), len(models)) for name in SUMMARISED}
    run = run_filters(data, models, rho, known=known)
    while disturbed := [name for name in _moved_through_eta(result, run) if name not in data.names]:
        panel = _under(result, book, data.names + disturbed)
        data = observations_of(panel, book, quiet=True)
        run = run_filters(data, models, rho, known=known)

    cells = {name: panel.variables[name] for name in panel.variables if name in _WRITTEN}
    cells["signal"] = labelling.by_cell("signal", data.backend.signal)
    cells["applies"] = labelling.by_cell("applies", is_due(data.backend.status))
    cells |= labelling.entity_variables(run)
    small = labelling.population_variables(run, models, rho) | labelling.parameter_variables(
        models, rho
    )
    amended = result.drop_vars(["seasonal", "elbo_trace", *small], errors="ignore")
    amended = merge.extended(amended, rule=pd.Index([model.name for model in models]))
    amended = _own(amended, inplace).assign(small)

    rows = amended.get_index("rule").get_indexer(data.names)
    after = amended[list(small)].isel(rule=rows).assign(applies=panel["applies"])
    moved = what_moved(result, after)
    _write(amended, cells, rows, models)
    amended.attrs = attrs | {"moved": moved}
    return amended


def _own(result: xr.Dataset, inplace: bool) -> xr.Dataset:
    """A result whose cells may be written to."""
    names = [] if inplace else [name for name in result.variables if name not in result.indexes]
    return result.assign({name: copied(result.variables[name]) for name in names})


def _under(result: xr.Dataset, book: Rulebook, names: list[str]) -> xr.Dataset:
    """The named rules' cells under the new law."""
    panel = results.inputs_of(result)
    formulas = any(book.rule(name).uses(key) for name in names for key in FORMULA_KEYS)
    dated = any(book.rule(name).starts or book.rule(name).repealed for name in names)
    if (formulas or dated) and "present" not in panel:
        panel = panel.assign(present=presence(panel))  # needs every rule, so before the cut
    held = [name for name in panel["rule"].values if name in names]
    return apply_rulebook(panel.sel(rule=held), book, only=names)


def _padded(values: np.ndarray, width: int) -> np.ndarray:
    """By (period, rule), with columns of 0 for new rules."""
    return np.pad(values, ((0, 0), (0, width - values.shape[1])))


def _moved_through_eta(result: xr.Dataset, run: Run) -> list[str]:
    """The rules whose level the run moved by more than `TOLERANCE` sds in some period."""
    before, sd, n = (results.table(result, name) for name in ("psi_mean", "psi_sd", "n_due"))
    after = np.array([level.psi_mean for level in run.levels])[:, : before.shape[1]]
    moved = ((np.abs(after - before) > TOLERANCE * sd) & (n > 0)).any(axis=0)
    return result["rule"].values[moved].tolist()


def _write(
    result: xr.Dataset, cells: dict[Any, xr.Variable], rows: np.ndarray, models: list[RuleModel]
) -> None:
    """Put the redone rules' arrays into the result's, creating any that it lacks."""
    if "c_dof" in result and "c_dof" not in cells:
        cells["c_dof"] = _gaussian_dof(cells["applies"])
    for name, part in sorted(cells.items(), key=lambda item: item[0] in result):
        if "rule" not in part.dims:
            result[name] = part
            continue
        if name not in result or "rule" not in result[name].dims:
            result[name] = _untouched(result, name, part)
        result.variables[name][{"rule": rows}] = part.transpose(*result[name].dims)
    if "c_dof" in result and all(model.parameters.nu == np.inf for model in models):
        del result["c_dof"]


def _untouched(result: xr.Dataset, name: str, like: xr.Variable) -> xr.Variable:
    """What a variable new to the result holds for the other rules."""
    own = {kept: key for key, kept in ORIGINAL.items()}.get(name, name)
    if name == "c_dof":
        values = _gaussian_dof(result.variables["applies"])
    else:
        values = result.variables.get(own, xr.Variable((), False if like.dtype == bool else np.nan))
    return xr.Variable(CELL, np.array(spread(values, result).values, dtype=like.dtype), like.attrs)


def _gaussian_dof(applies: xr.Variable) -> xr.Variable:
    """`c_dof` for rules with no volatility: infinite where due, and NaN elsewhere."""
    return applies.copy(data=np.where(applies.values, np.float32(np.inf), np.float32(np.nan)))


def _take_over(result: xr.Dataset, amended: xr.Dataset) -> xr.Dataset:
    """Make the caller's own object the amended one."""
    resized = [dim for dim, size in result.sizes.items() if amended.sizes.get(dim) != size]
    stale = [n for n, v in result.variables.items() if n not in amended or {*v.dims} & {*resized}]
    for name in sorted(stale, key=lambda name: name in result.coords):
        del result[name]
    result.update(amended)
    result.attrs = amended.attrs
    result.encoding = amended.encoding
    return result
