"""Take periods off the end of a result. `update` keeps the log that makes this exact."""

import numpy as np
import xarray as xr

from rsi_seq.errors import RsiError, warn
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel.columns import filled, flags, presence
from rsi_seq.panel.contract import CELL
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.panel.records.provenance import provenance_of
from rsi_seq.progress import working
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import late_news, results
from rsi_seq.tracking.migration import corrected
from rsi_seq.tracking.track import rerun, track
from rsi_seq.tracking.update_log import LOG, Step, dumped, log_of


@localised
@working(translatable("Rewinding"))
def rewind(
    result: xr.Dataset, to: str | int, *, refit: bool | None = None, language: str | None = None
) -> xr.Dataset:
    """Remove the periods after `to`, as if they had never been added.

    The entities, rules and attributes that came with them go too. Revisions of the periods that
    stay are kept, and so is the current rulebook.

    Args:
        result: From `track`, `update` or `load`. It is left unchanged.
        to: The last period to keep.
        refit: By default, parameters are estimated again only if removed periods went into their
            estimates, and a warning says so. True estimates them again on all the periods that
            stay. False keeps them as they are.
        language: The language of messages, such as "fr".

    Returns:
        A result like that of `track`, ready for `update`. It is lazy if `result` is.

    Raises:
        RsiError: `to` is not a period between the result's first and last, or the result was cut
            or smoothed.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> early = rsi.track(panel.sel(period=["2022", "2023"]), estimate=False)
        >>> later = rsi.update(early, panel.sel(period=["2024"]))
        >>> rsi.rewind(later, to="2023")["period"].values.tolist()
        ['2022', '2023']
    """
    results.check_whole(result)
    result = corrected(result)
    last = _last_kept(result, to)
    book = results.rulebook_of(result)
    if held := provenance_of(result):
        return late_news.rewound(result, held, last, refit)
    kept, undone = _split_log(result, last)
    source = _as_estimated_by(result, last) if refit is None else result

    # A rule's first signals set its parameters, so those that came with an undone update are lost.
    settled = min([last, *(Period.parse(step.after) for step in undone)])
    seen = result["n_observed"].isel(period=_up_to(result, settled)).sum("period")
    renew = [] if refit is False else result["rule"].values[seen.values == 0].tolist()
    panel = apply_rulebook(_inputs_up_to(result, last), book)
    source = source.isel(rule=source.get_index("rule").isin(panel["rule"].values))
    rewound = rerun(source, panel, book, refit=bool(refit), renew=renew)
    rewound.attrs.pop(LOG, None)
    if kept and not refit:
        rewound.attrs[LOG] = dumped(kept)
    rewound.encoding = dict(result.encoding)
    return rewound


def _last_kept(result: xr.Dataset, to: str | int) -> Period:
    """`to` may fall in a gap, as it does after a mistyped year."""
    held = results.periods_of(result)
    wanted = Period.parse(to)
    if wanted.per_year != held[0].per_year or not held[0] <= wanted <= held[-1]:
        raise RsiError(
            tr(
                "Cannot rewind to '{to}': the periods run from '{first}' to '{last}'. Give the "
                "last one to keep.",
                to=to,
                first=held[0],
                last=held[-1],
            )
        )
    return max(period for period in held if period <= wanted)


def _up_to(result: xr.Dataset, last: Period) -> slice:
    """The positions of the periods up to and including `last`."""
    return slice(sum(period <= last for period in results.periods_of(result)))


def _split_log(result: xr.Dataset, last: Period) -> tuple[list[Step], list[Step]]:
    """The updates that stay, and those that are undone. One that spans `last` is among both."""
    log = log_of(result)
    kept = [
        step._replace(until=str(min(Period.parse(step.until), last)))
        for step in log
        if Period.parse(step.after) < last or step.until == str(last)
    ]
    return kept, [step for step in log if Period.parse(step.until) > last]


def _as_estimated_by(result: xr.Dataset, last: Period) -> xr.Dataset:
    """A result with the parameters that this one had at `last`: itself, if they are the same."""
    log = log_of(result)
    kept, undone = _split_log(result, last)
    # The first track saw the periods up to the first update, and each refit those up to its own.
    tracked = Period.parse(log[0].after) if log else results.periods_of(result)[-1]
    if tracked <= last and not any(step.refit for step in undone):
        return result
    refits = [Period.parse(step.until) for step in kept if step.refit]
    end = max([min(tracked, last), *refits])
    estimated = log[0].estimated if log else result.attrs["parameters"] == "estimated"
    estimate = estimated or bool(refits)
    rho = float(result["rho"]) if result.attrs["rho_source"] == "given" else None
    if estimate or rho is None:
        warn(
            tr(
                "Removed periods had gone into the estimated parameters, so these were estimated "
                "again on the periods up to '{last}'. To keep them instead, pass refit=False "
                "(--no-refit).",
                last=end,
            )
        )
    return track(_inputs_up_to(result, end), results.rulebook_of(result), rho, estimate)


def _inputs_up_to(result: xr.Dataset, last: Period) -> xr.Dataset:
    """The panel as it stood at `last`. Whatever has data by then stays, whenever it was added."""
    inputs = results.inputs_of(result)
    periods = _up_to(result, last)
    _, undone = _split_log(result, last)
    panel = inputs.isel(period=periods)
    for dim, rows in (("entity", presence(inputs)), ("rule", _listed(inputs))):
        early = rows.isel(period=periods).any("period")
        ever = rows.any("period")
        if undone and Period.parse(undone[0].after) <= last:
            stays = early.values.copy()
            stays[: undone[0].entities if dim == "entity" else undone[0].rules] = True
        else:
            stays = (early | ~ever).values  # no removed period brought those that never had a row
        if stays.any() and not stays.all():
            panel = panel.isel({dim: np.flatnonzero(stays)})
    for step in reversed(undone):
        for name, form in step.changed.items():
            panel = _restored(panel, name, form) if name in panel.variables else panel
    return panel


def _listed(panel: xr.Dataset) -> xr.Variable:
    """Whether any entity is due, or has a row, by (period, rule)."""
    return (panel.variables["applies"] | flags(panel, "listed", CELL)).any("entity")


def _restored(panel: xr.Dataset, name: str, form: tuple[list[str], str] | None) -> xr.Dataset:
    """With an input back in the form it had before an update, unless that would lose a revision."""
    variable = panel.variables[name]
    if form is None:
        holds = variable if variable.dtype == bool else filled(variable)
        return panel if "period" in variable.dims and holds.any() else panel.drop_vars(name)
    dims, dtype = form
    first = variable.isel({dim: 0 for dim in variable.dims if dim not in dims})
    if variable.broadcast_equals(first):
        variable = first
    if variable.dtype.kind == "f" and dtype.startswith(("int", "uint")):
        # Newcomers' empty cells had turned whole numbers into floats.
        variable = variable.astype(dtype) if (variable % 1 == 0).all() else variable
    return panel.assign({name: variable})
