"""Track a panel from its first period, afresh or with a result's own parameters."""

from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel.columns import VISITED, copied
from rsi_seq.panel.contract import description_of
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.panel.records.handover import dating_of, ready_to_track, records_of, rulebook_for
from rsi_seq.progress import working
from rsi_seq.rules.rulebook import Rulebook, RulesLike
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.loop import FilterState, Run, run_filters
from rsi_seq.tracking.engine.observations import Observations, observations_of
from rsi_seq.tracking.engine.status import is_due
from rsi_seq.tracking.model import RuleModel
from rsi_seq.tracking.parameters import choose_parameters, choose_rho
from rsi_seq.tracking.results import labelling, notes


@localised
@working(translatable("Tracking"))
def track(
    panel: xr.Dataset,
    rules: RulesLike = None,
    rho: float | None = None,
    estimate: bool = True,
    *,
    language: str | None = None,
) -> xr.Dataset:
    """Follow the population and every entity through the periods of a panel.

    Args:
        panel: From `read_panel`, or any Dataset with a `signal` by period, entity and rule.
        rules: The rulebook. Without one, every rule is a ratio with default priors; but a panel
            of an office's records keeps the rulebook that it was read with.
        rho: The dependence between rules, from 0 to below 1. None estimates it.
        estimate: Fit the variances, with the rulebook's as weak priors. False uses them as given.
        language: The language of messages, such as "fr".

    Returns:
        By (period, rule): `compliance` with `compliance_lower` and `compliance_upper` (95%),
        `share_below`, counts such as `n_observed`, and the means and sds of phi, delta and psi. By
        (period, entity, rule): `c_mean` and `c_sd`. By rule: the parameters. The result also
        carries its rulebook, its inputs and all that `update` needs.

    Raises:
        RsiError: The panel or the rulebook is not valid, a signal is one that its link cannot
            take, or `rho` is out of range.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> rsi.track(panel, rsi.scenario_rulebook())["compliance"].dims
        ('period', 'rule')
    """
    return track_with_run(panel, rulebook_for(panel, rules), rho, estimate)[0]


@working(translatable("Tracking"))
def track_in_place(
    panel: xr.Dataset, rules: RulesLike, rho: float | None, estimate: bool
) -> xr.Dataset:
    """As `track`, for a panel that nobody will change: the result keeps its columns uncopied."""
    return track_with_run(panel, rulebook_for(panel, rules), rho, estimate, copy=False)[0]


def filter_panel(
    panel: xr.Dataset,
    data: Observations,
    models: Sequence[RuleModel],
    rho: float,
    attrs: dict[str, Any],
    start: FilterState | None = None,
    given: xr.Dataset | None = None,
) -> tuple[xr.Dataset, Run]:
    """Run the filters with settled parameters, and label what comes out.

    `given` is the caller's panel, if this one was made from it. Only what they share is copied.
    """
    models = with_signs(models, data)
    run = run_filters(data, models, rho, start=start)
    notes.warn_of_run(run, models, is_log=VISITED in panel)
    own = panel.drop_vars(["signal", "applies"])
    own = own.assign(
        {
            name: copied(values)
            for name, values in own.data_vars.variables.items()
            if given is None or _shares_memory(values, given)
        }
    )
    own["signal"] = labelling.by_cell("signal", data.backend.signal)
    own["applies"] = labelling.by_cell("applies", is_due(data.backend.status))
    outputs = (
        labelling.population_variables(run, models, rho)
        | labelling.entity_variables(run)
        | labelling.parameter_variables(models, rho)
    )
    span = {"first_period": str(data.periods[0]), "last_period": str(data.periods[-1])}
    result = labelling.assemble(own, outputs, attrs | span)
    if start is None:
        notes.warn_of_yes_no(result)
    return result, run


def _shares_memory(values: xr.Variable, panel: xr.Dataset) -> bool:
    """Whether changing the panel could change these values."""
    held = (other.data for other in panel.variables.values() if other.chunks is None)
    return values.chunks is None and any(np.may_share_memory(values.data, other) for other in held)


def with_signs(models: Sequence[RuleModel], data: Observations) -> list[RuleModel]:
    """The models, told of any negative signals among these."""
    signed = {name for name, negative in zip(data.names, data.signed, strict=True) if negative}
    return [m.with_parameters(signed=True) if m.name in signed else m for m in models]


def track_with_run(
    panel: xr.Dataset, book: Rulebook, rho: float | None, estimate: bool, *, copy: bool = True
) -> tuple[xr.Dataset, Run]:
    """Apply the law, choose parameters, filter and label."""
    if rho is not None and not (isinstance(rho, Real) and 0 <= rho < 1):
        raise RsiError(
            tr("rho is {rho!r}. Give a number from 0 to below 1, or none to estimate it.", rho=rho)
        )
    description = description_of(panel)
    panel = ready_to_track(panel, book)
    description |= records_of(panel)
    given = panel if copy else xr.Dataset()
    panel = apply_rulebook(panel, book)
    notes.warn_of_strangers(panel, book)
    data = observations_of(panel, book)
    panel = panel.assign(signal=labelling.by_cell("signal", data.backend.signal))  # frees a copy
    models, first_run = choose_parameters(data, book, estimate)
    notes.warn_of_notes(models)
    source = "given"
    if rho is None:
        rho = choose_rho(data, models, first_run)
        source = "not identified" if rho is None else "estimated"
    del first_run  # its state is as large as the final one
    attrs = labelling.attributes(book, estimate, source) | dating_of(panel)
    result, run = filter_panel(panel, data, models, float(rho or 0.0), attrs, given=given)
    result.encoding = result.encoding | description
    return result, run


def rerun(
    result: xr.Dataset,
    panel: xr.Dataset,
    book: Rulebook,
    *,
    refit: bool = False,
    renew: Collection[str] = (),
) -> xr.Dataset:
    """`refit` estimates everything again; `renew` names rules whose parameters no longer hold."""
    rho = float(result["rho"])
    if refit:
        return track(panel, book, rho if result.attrs["rho_source"] == "given" else None)
    data = observations_of(panel, book)
    models = parameters(result, panel, data, book, renew)
    attrs = carried_attrs(result) | {"rulebook": book.to_json()}
    return filter_panel(panel, data, list(models.values()), rho, attrs)[0]


def parameters(
    result: xr.Dataset,
    panel: xr.Dataset,
    data: Observations,
    book: Rulebook,
    renew: Collection[str],
) -> dict[str, RuleModel]:
    """The result's parameters, with new ones where a rule is new or has its first signals."""
    models = {model.name: model for model in results.models_of(result, book)}
    seen = dict(zip(models, results.table(result, "n_observed").sum(axis=0), strict=True))
    unfitted = [
        name
        for name, observed in zip(data.names, data.n_observed.sum(axis=0), strict=True)
        if name in renew or name not in models or (observed and not seen[name])
    ]
    if unfitted:
        part = (
            data
            if unfitted == data.names
            else observations_of(panel.sel(rule=unfitted), book, quiet=True)
        )
        fresh, _ = choose_parameters(part, book, result.attrs["parameters"] == "estimated")
        notes.warn_of_notes(fresh)
        for model in fresh:  # periods saved in format 1 keep their method, and so their figures
            m_from = models.get(model.name, model).parameters.m_from
            models[model.name] = model.with_parameters(m_from=m_from)
    return models


def carried_attrs(result: xr.Dataset) -> dict[str, Any]:
    """The attributes that a later result inherits."""
    return {key: value for key, value in result.attrs.items() if key != "moved"}
