"""Population and entity paths given all periods."""

from functools import partial

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.core.smoothing import DELTA, PHI, PSI, Path
from rsi_seq.language import localised, translatable
from rsi_seq.progress import working
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import map_entities, signals_of
from rsi_seq.tracking.entities import replay
from rsi_seq.tracking.model import Conduct, FilterStep, RuleModel
from rsi_seq.tracking.results import labelling, notes
from rsi_seq.tracking.results.variables import BY_RULE


@localised
@working(translatable("Smoothing"))
def smooth(result: xr.Dataset, *, language: str | None = None) -> xr.Dataset:
    """The result in hindsight: each period's figures given all periods, later ones included.

    It can be plotted and scored like any result. Keep the original for `update`.

    Args:
        result: From `track`, `update` or `load`.
        language: The language of messages, such as "fr".

    Returns:
        The result with new values of `compliance` and its interval, and of the means and sds of
        phi, delta and psi, by (period, rule); and of `c_mean`, `c_sd` and `c_dof`, by (period,
        entity, rule). These last are lazy if `result` is.

    Raises:
        RsiError: The result was cut short, or is smoothed already.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate("togo", entities=50)[0], estimate=False)
        >>> bool(rsi.smooth(result)["phi_sd"][0, 0] < result["phi_sd"][0, 0])
        True
    """
    results.check_whole(result)
    notes.warn_of_yes_no(result)
    models = results.models_of(result)
    paths = [model.smooth_level(results.history_of(result, model)) for model in models]
    table: dict[str, Floats] = {}
    for name, of in ("phi", PHI), ("delta", DELTA), ("psi", PSI):
        mean, var = np.stack([path.moments(of) for path in paths], axis=-1)
        table |= {f"{name}_mean": mean, f"{name}_sd": np.sqrt(var)}
    table = labelling.widened(table, models)
    table |= labelling.compliance(models, table["psi_mean"], table["psi_sd"])
    found = {name: labelling.described(name, BY_RULE, values) for name, values in table.items()}

    names = [f"c_{field}" for field in Conduct._fields if f"c_{field}" in result]
    lead = {"moment": len(names), "period": result.sizes["period"], "rule": len(models)}
    cells = map_entities(partial(_block, models, paths, len(names)), signals_of(result), lead)
    for name, values in zip(names, cells, strict=True):
        found[name] = labelling.by_cell(name, values.astype(result[name].dtype, copy=False))
    smoothed = result.assign(found)
    smoothed.encoding = {}
    return smoothed.assign_attrs(smoothed="given all periods")


def entity_paths(result: xr.Dataset, model: RuleModel, path: Path) -> Conduct:
    """By (period, entity) given all periods, and NaN where the rule does not apply."""
    steps = FilterStep._make(map(np.array, zip(*replay(result, model), strict=True)))
    conduct = model.smooth_entities(steps, results.history_of(result, model), path)
    return Conduct._make(np.where(steps.due, values, np.nan) for values in conduct)


def _block(models: list[RuleModel], paths: list[Path], fields: int, block: xr.Dataset) -> Floats:
    """The first `fields` of the conduct of a block, by (field, period, rule, entity)."""
    by_rule = [entity_paths(block, *pair)[:fields] for pair in zip(models, paths, strict=True)]
    return np.stack(by_rule, axis=2)
