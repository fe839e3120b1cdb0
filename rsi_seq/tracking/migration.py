"""What a state saved in an older format lacks."""

import warnings

import numpy as np
import xarray as xr

from rsi_seq.core import population
from rsi_seq.errors import RsiError, RsiWarning, warn
from rsi_seq.language import tr
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.loop import M_MEASURED, SUMMARISED, Run
from rsi_seq.tracking.model import Parameters
from rsi_seq.tracking.results import labelling, notes, variables
from rsi_seq.tracking.results.variables import BY_RULE
from rsi_seq.tracking.track import rerun, track_in_place
from rsi_seq.tracking.update_log import last_estimated

# An attribute that marks figures from formats 1 and 2, where every signal rose with eta.
UNSIGNED = "unsigned_factor"


def from_format_1(state: xr.Dataset) -> xr.Dataset:
    """Add the second population state, m. No stored figure changes, and no entity is read.

    Format 1 is the special case in which m dies out between periods. `m_from` records that, so
    those periods come out the same whenever they are filtered again, and m starts with the next.
    """
    added = [*variables.SHARED_ERROR, *variables.SINCE_FORMAT_2]
    if not {*variables.POPULATION, "period", "rule"} - {*added} <= state.variables.keys():
        return state  # it is not whole, which loading will say
    state = state.rename({name: variables.SHADOWED[name] for name in added if name in state})
    periods = results.periods_of(state)
    n = results.table(state, "n_observed")
    defaults = {name: getattr(Parameters, name) for name in variables.SINCE_FORMAT_2}
    defaults["m_from"] = periods[-1].index + 1
    for name, value in defaults.items():
        values = np.full(n.shape[1], value, object if isinstance(value, str) else None)
        state[name] = labelling.described(name, ("rule",), values)

    table = {name: results.table(state, name) for name in SUMMARISED if name not in M_MEASURED}
    blank = dict.fromkeys(variables.SHARED_ERROR, (BY_RULE, np.zeros(n.shape)))
    models = results.models_of(state.assign(blank))
    learnt = (n > 0) & [model.gaussian and model.parameters.gamma2 > 0 for model in models]
    table |= {"m_kept": np.where(n > 0, 0.0, 1.0), "m_gain": np.where(learnt, 1.0, 0.0)}
    run = Run.prepared(models, periods, table)
    trend = population.Trend.blank(len(models))
    run.terms = [terms._replace(sign=np.ones(len(models))) for terms in run.terms]  # as it was run
    for t, terms in enumerate(run.terms):
        trend = run.advance(t, population.predict(trend, terms), float(state["rho"])).trend
    table = run.table()
    return state.assign({name: labelling.described(name, BY_RULE, table[name]) for name in blank})


def from_format_2(state: xr.Dataset) -> xr.Dataset:
    """Mark a state whose figures took no account of `better` in eta. No stored figure changes."""
    try:
        affected = _lower_rules(state)
    except RsiError:
        return state  # it is not whole, which loading will say
    # An estimate of 0 is suspect too, since rules that improved together seemed to move apart.
    tied = float(state["rho"]) > 0 or state.attrs["rho_source"] == "estimated"
    return state.assign_attrs({UNSIGNED: 1}) if affected and tied else state


def warn_if_unsigned(state: xr.Dataset) -> None:
    """Say what is wrong with the figures of a state that `from_format_2` marked."""
    if UNSIGNED in state.attrs:
        note = tr(
            "an earlier release saved this state, and counted a rise as an improvement in the "
            "factor that rules share. The culture may be wrong, and so may levels that rest on "
            "few signals. The next update, amend or rewind corrects every period."
        )
        warn(notes.about(_lower_rules(state), note))


def corrected(result: xr.Dataset) -> xr.Dataset:
    """A marked result as it would be, had this release tracked it. Any other is left as it is.

    Every period is filtered again. Of the parameters only rho depends on the rules' directions, so
    only rho is estimated again, on the periods that gave the first estimate.
    """
    if UNSIGNED not in result.attrs:
        return result
    book = results.rulebook_of(result)
    source = result.copy()
    del source.attrs[UNSIGNED]
    with warnings.catch_warnings(action="ignore", category=RsiWarning):  # given when it was tracked
        panel = apply_rulebook(results.inputs_of(result), book)
        if result.attrs["rho_source"] == "estimated":
            end = results.position(result, "period", last_estimated(result))
            estimate = result.attrs["parameters"] == "estimated"
            early = track_in_place(panel.isel(period=slice(end + 1)), book, None, estimate)
            source["rho"] = early["rho"]
        found = rerun(source, panel, book)
    found.encoding = dict(result.encoding)
    return found


def _lower_rules(state: xr.Dataset) -> list[str]:
    """The rules that are tied to eta, and under which a lower signal is better."""
    return [m.name for m in results.models_of(state) if m.gaussian and m.rule.sign < 0]
