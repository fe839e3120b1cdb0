"""From the rows of a table of actions to a campaign, and to its parts by group and by action."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis import groups
from rsi_seq.analysis.effect.campaign import NEVER, Campaign
from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.language import period_label, tr, trn


class Labels(NamedTuple):
    """What splits a campaign: each entity's position in some names."""

    codes: np.ndarray
    names: list[str]


def campaign_of(
    actions: pd.DataFrame, result: xr.Dataset, periods: int | None, cluster: str | None
) -> Campaign:
    """Each entity's first start, and its controls: the held-out if there are any, or else all."""
    count = result.sizes["period"]
    acted = _first_actions(actions)
    if acted.empty:
        raise RsiError(tr("Every row of the actions is held out, so nobody was acted on."))
    is_experiment = bool(actions["held_out"].any())
    wanted = _measurable(actions, acted, result, is_experiment)
    start = np.full(result.sizes["entity"], NEVER)
    begun = acted[acted["start"] < count]
    start[begun["position"]] = begun["start"].clip(lower=0)
    starts = np.unique(start[(start > 0) & (start < count)])
    measured = np.zeros(len(start), bool)
    measured[wanted["position"]] = True

    control = np.full((len(starts), len(start)), not is_experiment)
    if is_experiment:
        held = actions[actions["held_out"] & actions["in_lot"]]
        for row, first in enumerate(starts):
            lots = acted.loc[acted["start"] == first, "lot"]
            control[row, held.loc[held["lot"].isin(lots), "position"]] = True
        _check_lots(wanted, held)
    elif (start <= start[measured].min()).all():
        raise RsiError(
            tr(
                "Every entity was acted on by {period}, so none is left to compare with. To see "
                "what changed for all of them, use trend.",
                period=period_label(result["period"].values[start.max()]),
            )
        )
    return Campaign(start, starts, control, measured, _clusters(result, cluster), periods or count)


def group_labels(result: xr.Dataset, by: str, campaign: Campaign) -> Labels:
    """Each entity's group just before its start, or the first, since an action may change it."""
    codes, names = groups.groups(result, by)
    before = np.where(campaign.measured, campaign.start, campaign.starts[0]) - 1
    own = codes[before, np.arange(len(before))]
    has_unknown = (own[campaign.measured] == len(names) - 1).any()
    return Labels(own, names if has_unknown else names[:-1])


def action_labels(actions: pd.DataFrame, campaign: Campaign) -> Labels:
    """Each treated entity's first action."""
    acted = _first_actions(actions)
    acted = acted[campaign.measured[acted["position"]]]
    found, names = pd.factorize(acted["action"].replace("", groups.UNKNOWN), sort=True)
    codes = np.full(len(campaign.start), -1)
    codes[acted["position"]] = found
    return Labels(codes, names.tolist())


def _first_actions(actions: pd.DataFrame) -> pd.DataFrame:
    """One row for each entity that was acted on, whatever the order of the rows."""
    keys = [name for name in ("start", "in_lot", "action", "lot") if name in actions]
    return actions[~actions["held_out"]].sort_values(keys).drop_duplicates("position")


def _measurable(
    actions: pd.DataFrame, acted: pd.DataFrame, result: xr.Dataset, is_experiment: bool
) -> pd.DataFrame:
    """Those of the acted on whose effect can be measured. The others are named."""
    labels = result["period"].values
    rows = actions[~actions["held_out"]]
    if len(again := rows[rows.duplicated("position")].drop_duplicates("position")):
        warn(
            trn(
                "{n:,} entity was acted on more than once, and its first date counts: {names}.",
                "{n:,} entities were acted on more than once, and their first dates count: "
                "{names}.",
                len(again),
                names=listing(again["entity"], 3),
            )
        )
    problems = []
    left_out = {
        _undated: acted["start"] < 0,
        _too_early: acted["start"] == 0,
        _too_late: acted["start"] == len(labels),
        _picked: ~acted["in_lot"] & is_experiment,
    }
    fields = {"first": period_label(labels[0]), "last": period_label(labels[-1])}
    for why, faulty in left_out.items():
        if faulty.any():
            names = listing(acted.loc[faulty, "entity"], 3)
            problems.append(why(int(faulty.sum()), names=names, **fields))
    wanted = acted[~np.any(list(left_out.values()), axis=0)]
    if wanted.empty:
        problem = " ".join(problems)
        raise RsiError(tr("{problem} That leaves no action to measure.", problem=problem))
    for problem in problems:
        warn(problem)
    return wanted


def _undated(count: int, **fields: str) -> str:
    return trn(
        "{n:,} entity has an action with no date, and is left out: {names}.",
        "{n:,} entities have an action with no date, and are left out: {names}.",
        count,
        **fields,
    )


def _too_early(count: int, **fields: str) -> str:
    return trn(
        "{n:,} entity was acted on by the first period, {first}, so it has no record from before "
        "and is left out: {names}.",
        "{n:,} entities were acted on by the first period, {first}, so they have no record from "
        "before and are left out: {names}.",
        count,
        **fields,
    )


def _too_late(count: int, **fields: str) -> str:
    return trn(
        "{n:,} entity starts after the last period, {last}, so it is not treated yet: {names}.",
        "{n:,} entities start after the last period, {last}, so they are not treated yet: {names}.",
        count,
        **fields,
    )


def _picked(count: int, **fields: str) -> str:
    return trn(
        "{n:,} entity was an inspector's pick and not in the lot, so it is left out: {names}.",
        "{n:,} entities were inspectors' picks and not in the lot, so they are left out: {names}.",
        count,
        **fields,
    )


def _check_lots(listed: pd.DataFrame, held: pd.DataFrame) -> None:
    """Lists are told apart by their period, and each needs its own held-out entities."""
    for row in listed[~listed["lot"].isin(held["lot"])].itertuples():
        raise RsiError(
            tr(
                "{place}: no entity was held out from the list of {lot!r}. Keep each list's "
                "'period' as it was, and give the dates of the actions under 'start'. Measure a "
                "list with nobody held out on its own.",
                place=row.place,
                lot=row.lot,
            )
        )


def _clusters(result: xr.Dataset, name: str | None) -> np.ndarray | None:
    """Each entity's cluster, by the attribute's last value. One that has none stands alone."""
    if name is None:
        return None
    if name == "entity":
        return np.arange(result.sizes["entity"])
    known = groups.attributes(result)
    codes, values = pd.factorize(groups.last_values(known[groups.attribute_named(name, known)]))
    if alone := int((codes < 0).sum()):
        warn(
            trn(
                "{n:,} entity has no {name!r}, so it is a cluster of its own.",
                "{n:,} entities have no {name!r}, so each is a cluster of its own.",
                alone,
                name=name,
            )
        )
        codes[codes < 0] = len(values) + np.arange(alone)
    return codes
