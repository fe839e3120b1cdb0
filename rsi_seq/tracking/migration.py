"""What a state saved in an older format lacks."""

import numpy as np
import xarray as xr

from rsi_seq.core import population
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.loop import M_MEASURED, SUMMARISED, Run
from rsi_seq.tracking.model import Parameters
from rsi_seq.tracking.results import labelling, variables
from rsi_seq.tracking.results.variables import BY_RULE


def from_format_1(state: xr.Dataset) -> xr.Dataset:
    """Add the second population state, m. No stored figure changes, and no entity is read.

    Format 1 is the special case in which m dies out between periods. `m_from` records that, so
    those periods come out the same whenever they are filtered again, and m starts with the next.
    """
    added = [*variables.SHARED_ERROR, *variables.SINCE_FORMAT_2]
    if not {*variables.POPULATION, "period", "rule"} - {*added} <= state.variables.keys():
        return state  # it is not whole, which loading will say
    state = state.rename({name: variables.SHADOWED[name] for name in added if name in state})
    periods, n = results.periods_of(state), results.table(state, "n_observed")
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
    run, trend = Run.prepared(models, periods, table), population.Trend.blank(len(models))
    for t, terms in enumerate(run.terms):
        trend = run.advance(t, population.predict(trend, terms), float(state["rho"])).trend
    table = run.table()
    return state.assign({name: labelling.described(name, BY_RULE, table[name]) for name in blank})
