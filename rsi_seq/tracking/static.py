"""The paper's one-period model."""

from typing import Literal

import numpy as np
import xarray as xr

from rsi_seq.core import population
from rsi_seq.core.cavi import Evidence, Prior
from rsi_seq.core.published import algorithm_1
from rsi_seq.errors import RsiError, listing, suggestion, warn
from rsi_seq.language import localised, tr
from rsi_seq.panel.contract import standard_panel
from rsi_seq.rules.rulebook import RulesLike, as_rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.loop import Run
from rsi_seq.tracking.results import labelling
from rsi_seq.tracking.results.variables import BY_RULE
from rsi_seq.tracking.track import track_with_run


@localised
def static(
    panel: xr.Dataset,
    rules: RulesLike = None,
    method: Literal["block", "published"] = "block",
    rho: float | None = None,
    estimate: bool = True,
    *,
    language: str | None = None,
) -> xr.Dataset:
    """The paper's one-period model: `track` on that period, with the ELBO of each sweep.

    Args:
        panel: As for `track`, with one period.
        rules: The rulebook.
        method: "published" runs the paper's Algorithm 1 as printed. Its intervals are far too
            narrow, so it is for reproduction only.
        rho: The dependence between rules, from 0 to below 1. None estimates it.
        estimate: Fit the variances, with the rulebook's as weak priors. False uses them as given.
        language: The language of messages, such as "fr".

    Returns:
        A result like that of `track`, with `elbo_trace` by sweep.

    Raises:
        RsiError: The panel has several periods, the method is unknown, or `track` would refuse.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> rsi.static(panel.sel(period=["2024"]))["elbo_trace"].dims
        ('sweep',)
    """
    if method not in ("block", "published"):
        hint = suggestion(method, ["block", "published"])
        raise RsiError(tr("Unknown method {method!r}. {hint}", method=method, hint=hint))
    periods = standard_panel(panel)["period"].values
    if len(periods) != 1:
        raise RsiError(
            tr(
                "static takes one period, but received {periods}. Use track, or select one with "
                "{code}.",
                periods=listing(periods),
                code=f"panel.sel(period=['{periods[-1]}'])",
            )
        )
    result, run = track_with_run(panel, as_rulebook(rules), rho, estimate)
    free = result.attrs["rho_source"] == "estimated"
    if method == "published":
        return _as_published(result, run, None if free else float(result["rho"]))
    level = run.levels[0]
    if free:  # the trace of an ascent on rho too
        level = population.update(_prior(run), run.terms[0], run.evidence(0), None).level
    return result.assign(elbo_trace=labelling.described("elbo_trace", ("sweep",), level.trace))


def _prior(run: Run) -> population.Trend:
    """The trend before the one period's signals."""
    return population.predict(population.Trend.blank(len(run.terms[0].mu)), run.terms[0])


def _as_published(result: xr.Dataset, run: Run, rho: float | None) -> xr.Dataset:
    """Replace the population's posterior. The paper has none for entities, so theirs stay."""
    models = results.models_of(result)
    terms = run.terms[0]
    evidence = run.evidence(0)
    ahead = _prior(run)
    g = terms.gaussian
    fields = ahead.mean, ahead.var, terms.omega2, terms.pi, terms.sigma2_bg, terms.season
    prior = Prior._make([*(field[g] for field in fields), terms.sign[g]])
    level = algorithm_1(prior, Evidence._make(field[g] for field in evidence[:3]), rho)
    if not level.converged:
        warn(tr("The published algorithm has not converged in {n:,} sweeps.", n=len(level.trace)))

    found = {"active": level.active}
    for name in ("phi", "delta", "psi"):
        found[f"{name}_mean"] = getattr(level, f"{name}_mean")
        found[f"{name}_sd"] = np.sqrt(getattr(level, f"{name}_var"))
    table = {name: results.table(result, name).copy() for name in found}
    for name, values in found.items():
        table[name][0, g] = values
    table |= labelling.compliance(models, table["psi_mean"], table["psi_sd"])
    whole = {"elbo": level.trace[-1]}
    for name in ("eta", "shock"):
        whole |= {f"{name}_mean": level.eta_mean, f"{name}_sd": level.eta_var**0.5}
    return result.assign(
        {name: labelling.described(name, BY_RULE, values) for name, values in table.items()}
        | {name: labelling.described(name, ("period",), [value]) for name, value in whole.items()}
        | {"rho": labelling.described("rho", (), level.rho)}
        | {"elbo_trace": labelling.described("elbo_trace", ("sweep",), level.trace)}
    )
