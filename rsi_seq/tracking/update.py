"""Carry a result forward, or correct its past."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core.population import Trend
from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.language import localised, tr, translatable, trn
from rsi_seq.panel import merge
from rsi_seq.panel.columns import presence
from rsi_seq.panel.contract import description_of, standard_panel
from rsi_seq.panel.identifiers import Respelt, reconciled
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.panel.records.handover import dating_of, records_of
from rsi_seq.panel.records.provenance import provenance_of
from rsi_seq.progress import working
from rsi_seq.rules.calendar import Period, parse_periods
from rsi_seq.rules.rulebook import Rulebook, RulesLike, as_rulebook
from rsi_seq.tracking import late_news, results
from rsi_seq.tracking.amend import amend
from rsi_seq.tracking.engine.loop import FilterState
from rsi_seq.tracking.engine.observations import observations_of
from rsi_seq.tracking.migration import corrected
from rsi_seq.tracking.model import RuleModel
from rsi_seq.tracking.results import notes, variables
from rsi_seq.tracking.results.movement import changed_periods, what_moved
from rsi_seq.tracking.track import carried_attrs, filter_panel, rerun
from rsi_seq.tracking.update_log import logged


class Gap(NamedTuple):
    """Periods with no data, between two that have some."""

    before: Period
    after: Period
    length: int


@localised
@working(translatable("Updating"))
def update(
    result: xr.Dataset,
    panel: xr.Dataset,
    rules: RulesLike = None,
    *,
    revise: bool | Literal["replace"] = False,
    refit: bool = False,
    respelt: Respelt | None = None,
    language: str | None = None,
) -> xr.Dataset:
    """Add later periods to a result. Entities may come in any order, and new ones may join.

    It warns if periods are skipped, if most entities vanish, or if `rules` changes past results.

    A result of an office's records takes late returns and payments too, with no `revise`, and
    becomes what one run on all the files would give, parameters included.

    Args:
        result: From `track`, `update` or `load`. It is left unchanged.
        panel: The new periods.
        rules: Only needed if the rulebook has changed, which amends the result first, or if it
            holds Python callables, which a result cannot carry.
        revise: Accept periods that the result already covers. With True, each row of the panel
            replaces or joins those held, as late and amended returns do. With "replace", the
            panel stands for its periods whole. `attrs["moved"]` says what changed.
        refit: Estimate the parameters again on all periods, instead of keeping them.
        respelt: What to make of new identifiers that differ from known ones only by case, accents,
            spaces, punctuation or leading zeros. "same" takes them for the known entities, which
            keep their spelling. "new" takes them for newcomers.
        language: The language of messages, such as "fr".

    Returns:
        A result like that of `track`, over the old periods, entities and rules and then the new.

    Raises:
        RsiError: The panel has another frequency, or a period already held and no `revise`; its
            identifiers are evidently respelt and `respelt` is not given; or the result was cut or
            smoothed.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> result = rsi.track(panel.sel(period=["2022", "2023"]), estimate=False)
        >>> rsi.update(result, panel.sel(period=["2024"]))["period"].values.tolist()
        ['2022', '2023', '2024']
    """
    results.check_whole(result)
    description = description_of(panel)
    if revise not in (True, False, "replace"):
        raise RsiError(tr('revise is {value!r}. Give True, False or "replace".', value=revise))
    book = results.rulebook_of(result) if rules is None else as_rulebook(rules)
    if provenance_of(result):
        if revise == "replace":
            raise RsiError(
                tr(
                    "An office's records are added to, never replaced. Leave out "
                    'revise="replace" (--replace); to take periods out first, use rewind.'
                )
            )
        return late_news.with_late_news(result, panel, book, refit, respelt)
    late_news.check_without_records(result, book, panel)
    panel = late_news.beside_held_tables(result, panel, book)
    description |= {} if book.obligations else records_of(panel)
    dating = dating_of(panel)
    result = merge.plain(result)
    panel = merge.plain(standard_panel(panel))
    held = results.periods_of(result)
    coming = results.periods_of(panel)
    _check_calendar(held, coming, bool(revise))
    panel = reconciled(panel, result.get_index("entity"), respelt)
    _warn_of_gaps(held, coming)
    if revise == "replace" or coming[-1] > held[-1]:
        _warn_if_most_vanish(result, panel)
    result = corrected(result)
    if book.to_dict() != results.rulebook_of(result).to_dict():
        result = _amended(result, book)
    reported = [name for name, rule in book.rules.items() if not rule.uses("signal")]
    result = merge.with_table_rules(result, panel, reported)
    panel = merge.with_table_rules(panel, result, reported)

    if coming[0] <= held[-1]:
        inputs = merge.revised(results.inputs_of(result), panel, revise == "replace")
        updated = rerun(result, apply_rulebook(inputs, book), book, refit=refit)
        updated.attrs["moved"] = what_moved(result, updated)
    else:
        updated = _advance(result, panel, book, refit)
    updated.encoding = result.encoding | description
    updated.attrs |= dating
    return logged(result, updated, refit)


def new_gaps(held: Sequence[Period], coming: Sequence[Period]) -> list[Gap]:
    """The gaps that `coming` opens before or after the periods `held`, the longest first."""
    own = [period for period in coming if period.per_year == held[0].per_year]
    gaps = [
        Gap(before, after, after.index - before.index - 1)
        for before, after in pairwise(sorted({*held, *own}))
        if after <= held[0] or before >= held[-1]
    ]
    return sorted((gap for gap in gaps if gap.length), key=lambda gap: -gap.length)


def _check_calendar(held: list[Period], coming: list[Period], revise: bool) -> None:
    """Refuse another frequency, and periods that are not later unless `revise` allows them."""
    expected = held[-1] + 1
    received = coming[0]
    facts = {"expected": expected, "received": received}
    if received.per_year != expected.per_year:
        raise RsiError(
            tr(
                "Expected {frequency} periods from '{expected}' on, but received '{received}', "
                "which is {other}. Convert the new data first.",
                frequency=tr(expected.frequency),
                other=tr(received.frequency),
                **facts,
            )
        )
    parse_periods({*held, *coming})
    if revise or received >= expected:
        return
    if received in held:
        raise RsiError(
            tr(
                "Expected '{expected}' or later, but received '{received}', which the state "
                "already holds. For late or amended returns, pass revise=True (--revise).",
                **facts,
            )
        )
    raise RsiError(
        tr(
            "Expected '{expected}' or later, but received '{received}', which is earlier. For "
            "late or amended returns, pass revise=True (--revise). If '{last}' was added by "
            "mistake, remove it with rewind.",
            last=held[-1],
            **facts,
        )
    )


def _warn_of_gaps(held: list[Period], coming: list[Period]) -> None:
    """Warn of each run of periods that the update skips."""
    for gap in new_gaps(held, coming):
        warn(
            trn(
                "There is a gap of {n:,} period between '{before}' and '{after}'. Check the "
                "dates. rewind removes periods that were added by mistake.",
                "There is a gap of {n:,} periods between '{before}' and '{after}'. Check the "
                "dates. rewind removes periods that were added by mistake.",
                gap.length,
                before=gap.before,
                after=gap.after,
            )
        )


def _warn_if_most_vanish(result: xr.Dataset, panel: xr.Dataset) -> None:
    """Only entities due in the last period count, since the others may have left long ago."""
    entities = result.get_index("entity")
    absent = ~entities.isin(panel.get_index("entity"))
    if not absent.any():
        return
    due = result.variables["applies"].isel(period=-1).any("rule").values
    if 2 * (gone := absent & due).sum() > due.sum():
        warn(
            tr(
                "The new data has no row for {count:,} of the {due:,} entities that were due in "
                "'{period}', such as {names}. Check that it is whole, and that its identifiers "
                "are the same. rewind removes periods that were added by mistake.",
                count=int(gone.sum()),
                due=int(due.sum()),
                period=result.attrs["last_period"],
                names=listing(entities[gone][:3]),
            )
        )


def _amended(result: xr.Dataset, book: Rulebook) -> xr.Dataset:
    """The result under another rulebook, with a warning if that rewrites its past."""
    amended = amend(result, book)
    old = results.rulebook_of(result)
    names = [name for name in amended["rule"].values.tolist() if old.rule(name) != book.rule(name)]
    if changes := changed_periods(result, amended, names):
        lines = [
            tr("Rule {name!r}: {periods}.", name=name, periods=listing(periods, most=12))
            for name, periods in changes.items()
        ]
        opening = tr(
            "The rulebook differs from the state's, and changes past results. To apply a change "
            "from one period on, date it under the rule's changes. amend shows what moves."
        )
        warn("\n".join([opening, *lines]))
    return amended


def _advance(result: xr.Dataset, panel: xr.Dataset, book: Rulebook, refit: bool) -> xr.Dataset:
    """Filter later periods from where the result stopped, or all again if parameters change."""
    entities, names = (merge.union(result, panel, dim) for dim in ("entity", "rule"))
    given = panel
    held = merge.extended(result, entity=entities)
    past = merge.extended(results.inputs_of(held), rule=names)
    if "listed" in result:
        panel = panel.assign(present=presence(panel))
    panel = merge.chunked_like(merge.extended(panel, entity=entities, rule=names), past)
    panel = apply_rulebook(panel, book, before=past)
    if refit or len(names) > result.sizes["rule"]:
        return rerun(result, merge.appended(past, panel), book, refit=refit)
    data = observations_of(panel, book)
    models = results.models_of(result, book)
    start = _start(result, models, len(entities))
    if (data.n_observed.any(axis=0) & ~start.seen).any():
        # A rule's first signals set its parameters, so its quiet past is filtered again.
        return rerun(result, merge.appended(past, panel), book)
    with_signals = np.count_nonzero(results.table(result, "n_observed").any(axis=1))
    if with_signals == 1 and result.attrs["parameters"] == "estimated":
        warn(
            tr(
                "The parameters were estimated on one period, which cannot show persistence or "
                "volatility. To estimate them on all periods, pass refit=True (--refit)."
            )
        )
    rho = float(result["rho"])
    attrs = carried_attrs(result)
    updated = _joined(held, filter_panel(panel, data, models, rho, attrs, start, given)[0])
    notes.warn_of_yes_no(updated)
    return updated


def _start(result: xr.Dataset, models: Sequence[RuleModel], size: int) -> FilterState:
    """Where the filters stopped, with `size` entities in all: newcomers start from the prior."""
    carried = (results.table(result, f"carried_{name}")[-1] for name in Trend._fields)
    state = np.stack(results.state_of(result), axis=1)
    if newcomers := size - state.shape[2]:
        blank = np.stack([model.filter.start(1) for model in models])
        state = np.concatenate([state, np.repeat(blank, newcomers, axis=2)], axis=2)
    seen = results.table(result, "n_observed").sum(axis=0) > 0
    return FilterState(results.periods_of(result)[-1], Trend(*carried), state, seen)


def _joined(past: xr.Dataset, fresh: xr.Dataset) -> xr.Dataset:
    """History from both; the state and the parameters from the later."""
    timeless = [
        name for name in variables.OUTPUTS if name in fresh and "period" not in fresh[name].dims
    ]
    earlier = past.drop_vars([*timeless, "elbo_trace"], errors="ignore")
    joined = merge.appended(earlier, fresh.drop_vars(timeless))
    joined = joined.assign({name: fresh.variables[name] for name in timeless})
    joined.attrs = fresh.attrs | {"first_period": past.attrs["first_period"]}
    for dim in ("period", "entity", "rule"):
        joined[dim].attrs = fresh[dim].attrs
    return joined
