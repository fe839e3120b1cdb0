"""Label the output of the paper's own algorithm as a result."""

import numpy as np
import xarray as xr

from rsi_seq.core import population
from rsi_seq.core.cavi import Evidence, Prior
from rsi_seq.core.published import algorithm_1
from rsi_seq.errors import warn
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.loop import Run
from rsi_seq.tracking.results import labelling
from rsi_seq.tracking.results.variables import BY_RULE


def as_published(result: xr.Dataset, run: Run, rho: float | None) -> xr.Dataset:
    """Replace the population's posterior. The paper has none for entities, so theirs stay."""
    rules, terms, evidence = results.rules_of(result), run.terms[0], run.evidence(0)
    ahead, g = population.predict(population.Trend.blank(len(rules)), terms), ~terms.binary
    fields = ahead.mean, ahead.var, terms.omega2, terms.pi, terms.sigma2_bg, terms.season
    prior = Prior._make([*(field[g] for field in fields), g[g]])
    level = algorithm_1(prior, Evidence._make(field[g] for field in evidence), rho)
    if not level.converged:
        warn(f"The published algorithm has not converged in {len(level.trace):,} sweeps.")

    found = {"active": level.active}
    for name in ("phi", "delta", "psi"):
        found[f"{name}_mean"] = getattr(level, f"{name}_mean")
        found[f"{name}_sd"] = np.sqrt(getattr(level, f"{name}_var"))
    table = {name: results.table(result, name).copy() for name in found}
    for name, values in found.items():
        table[name][0, g] = values
    table |= labelling.compliance(rules, table["psi_mean"], table["psi_sd"])
    whole = {"elbo": level.trace[-1]}
    for name in ("eta", "shock"):
        whole |= {f"{name}_mean": level.eta_mean, f"{name}_sd": level.eta_var**0.5}
    return result.assign(
        {name: labelling.described(name, BY_RULE, values) for name, values in table.items()}
        | {name: labelling.described(name, ("period",), [value]) for name, value in whole.items()}
        | {"rho": labelling.described("rho", (), level.rho)}
        | {"elbo_trace": labelling.described("elbo_trace", ("sweep",), level.trace)}
    )
