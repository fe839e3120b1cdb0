"""Population and entity paths given all periods."""

import numpy as np
import xarray as xr

from rsi_seq.core.smoothing import Path
from rsi_seq.tracking import results
from rsi_seq.tracking.model import Conduct, FilterStep, RuleModel
from rsi_seq.tracking.replay import replay
from rsi_seq.tracking.results import labelling
from rsi_seq.tracking.results.variables import BY_RULE


def smooth(result: xr.Dataset) -> xr.Dataset:
    """The result with phi, delta, psi, compliance and c in hindsight: given all periods.

    It can be plotted and scored like any result. Keep the original for `update`.
    """
    results.check_whole(result)
    models = results.models_of(result)
    paths = [model.smooth_level(results.history_of(result, model)) for model in models]
    table = {}
    for name in ("phi", "delta", "psi"):
        table[f"{name}_mean"] = np.transpose([getattr(path, f"{name}_mean") for path in paths])
        table[f"{name}_sd"] = np.sqrt([getattr(path, f"{name}_var") for path in paths]).T
    table |= labelling.compliance(models, table["psi_mean"], table["psi_sd"])

    names = [name for name in ("c_mean", "c_sd", "c_dof") if name in result]
    shape = tuple(result.sizes[dim] for dim in ("period", "rule", "entity"))
    cells = {name: np.empty(shape, result[name].dtype) for name in names}
    for k, (model, path) in enumerate(zip(models, paths, strict=True)):
        for name, values in zip(names, entity_paths(result, model, path), strict=False):
            cells[name][:, k] = values
    smoothed = result.assign(
        {name: labelling.described(name, BY_RULE, values) for name, values in table.items()}
        | {name: labelling.by_cell(name, values) for name, values in cells.items()}
    )
    smoothed.encoding = {}
    return smoothed.assign_attrs(smoothed="given all periods")


def entity_paths(result: xr.Dataset, model: RuleModel, path: Path) -> Conduct:
    """By (period, entity) given all periods, and NaN where the rule does not apply."""
    steps = FilterStep._make(map(np.array, zip(*replay(result, model), strict=True)))
    conduct = model.smooth_entities(steps, results.history_of(result, model), path)
    return Conduct._make(np.where(steps.due, values, np.nan) for values in conduct)
