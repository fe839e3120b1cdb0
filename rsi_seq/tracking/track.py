"""Track a panel from its first period."""

from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any, Literal

import xarray as xr

from rsi_seq.core import population
from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.panel.contract import standard_panel
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.rules.rulebook import Rulebook, RulesLike, as_rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.loop import Run, Start, run_filters
from rsi_seq.tracking.engine.survey import Survey, survey
from rsi_seq.tracking.model import Tracked
from rsi_seq.tracking.parameters import choose_parameters, choose_rho
from rsi_seq.tracking.results import labelling, notes


def track(
    panel: xr.Dataset, rules: RulesLike = None, rho: float | None = None, estimate: bool = True
) -> xr.Dataset:
    """Follow the population and every entity through the periods of a panel.

    Args:
        panel: From `read_panel`, or any Dataset with a `signal` by period, entity and rule.
        rules: The rulebook. Without one, every rule is a ratio with default priors.
        rho: The dependence between rules, from 0 to below 1. None estimates it.
        estimate: Fit the variances, with the rulebook's as weak priors. False uses them as given.

    Returns:
        The result, which also carries its rulebook, its inputs and all that `update` needs.
    """
    return _track(panel, as_rulebook(rules), rho, estimate)[0]


def static(
    panel: xr.Dataset,
    rules: RulesLike = None,
    method: Literal["block", "published"] = "block",
    rho: float | None = None,
    estimate: bool = True,
) -> xr.Dataset:
    """The paper's one-period model: `track` on that period, with the ELBO of each sweep.

    `method="published"` runs the paper's Algorithm 1 as printed. Its intervals are far too narrow,
    so it is for reproduction only.
    """
    if method not in ("block", "published"):
        raise RsiError(f"Unknown method {method!r}. {suggestion(method, ['block', 'published'])}")
    periods = standard_panel(panel)["period"].values
    if len(periods) != 1:
        raise RsiError(
            f"static takes one period, but received {listing(periods)}. Use track, or select one "
            f"with panel.sel(period=['{periods[-1]}'])."
        )
    result, run = _track(panel, as_rulebook(rules), rho, estimate)
    free = result.attrs["rho_source"] == "estimated"
    if method == "published":
        from rsi_seq.tracking.static import as_published

        return as_published(result, run, None if free else float(result["rho"]))
    start = population.Trend.blank(result.sizes["rule"])
    level = (
        population.step(start, run.terms[0], run.evidence(0), None)[0] if free else run.levels[0]
    )
    return result.assign(elbo_trace=labelling.described("elbo_trace", ("sweep",), level.trace))


def filtered(
    panel: xr.Dataset,
    data: Survey,
    rules: Sequence[Tracked],
    rho: float,
    attrs: dict[str, Any],
    start: Start | None = None,
) -> tuple[xr.Dataset, Run]:
    """Run the filters with settled parameters, and label what comes out."""
    run = run_filters(data, rules, rho, start=start)
    notes.warn_of_run(run, rules)
    own = panel.drop_vars(["signal", "applies"])
    own = own.assign({name: values.copy() for name, values in own.data_vars.variables.items()})
    own["signal"] = labelling.by_cell("signal", data.cells.signal)
    own["applies"] = labelling.by_cell("applies", block.due(data.cells.status))
    outputs = (
        labelling.population_variables(run, rules, rho)
        | labelling.entity_variables(run)
        | labelling.parameter_variables(rules, rho)
    )
    span = {"first_period": str(data.periods[0]), "last_period": str(data.periods[-1])}
    return labelling.assemble(own, outputs, attrs | span), run


def _track(
    panel: xr.Dataset, book: Rulebook, rho: float | None, estimate: bool
) -> tuple[xr.Dataset, Run]:
    if rho is not None and not (isinstance(rho, Real) and 0 <= rho < 1):
        raise RsiError(f"rho is {rho!r}. Give a number from 0 to below 1, or none to estimate it.")
    panel = apply_rulebook(panel, book)
    notes.warn_of_strangers(panel, book)
    data = survey(panel, book)
    rules, first_run = choose_parameters(data, book, estimate)
    notes.warn_of_notes(rules)
    source = "given"
    if rho is None:
        rho = choose_rho(data, rules, first_run)
        source = "not identified" if rho is None else "estimated"
    del first_run  # its state is as large as the final one
    attrs = labelling.attributes(book, estimate, source)
    return filtered(panel, data, rules, float(rho or 0.0), attrs)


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
    data = survey(panel, book)
    rules = parameters(result, panel, data, book, renew)
    attrs = carried_attrs(result) | {"rulebook": book.to_json()}
    return filtered(panel, data, list(rules.values()), rho, attrs)[0]


def parameters(
    result: xr.Dataset, panel: xr.Dataset, data: Survey, book: Rulebook, renew: Collection[str]
) -> dict[str, Tracked]:
    """The result's parameters, with new ones where a rule is new or has its first signals."""
    rules = {tracked.name: tracked for tracked in results.rules_of(result, book)}
    seen = dict(zip(rules, results.table(result, "n_observed").sum(axis=0), strict=True))
    wanting = [
        name
        for name, observed in zip(data.names, data.n_observed.sum(axis=0), strict=True)
        if name in renew or name not in rules or (observed and not seen[name])
    ]
    if wanting:
        part = data if wanting == data.names else survey(panel.sel(rule=wanting), book, quiet=True)
        fresh, _ = choose_parameters(part, book, result.attrs["parameters"] == "estimated")
        notes.warn_of_notes(fresh)
        rules |= {tracked.name: tracked for tracked in fresh}
    return rules


def carried_attrs(result: xr.Dataset) -> dict[str, Any]:
    return {key: value for key, value in result.attrs.items() if key != "moved"}
