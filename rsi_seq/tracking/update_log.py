"""The record that a result keeps of its updates."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from rsi_seq.panel.contract import CELL
from rsi_seq.tracking import results

LOG = "updates"  # the attribute that holds the log, as JSON


class Step(NamedTuple):
    """What a result was like before one update, as far as its data cannot show."""

    after: str  # its last period
    until: str  # the last period once updated
    entities: int  # newcomers are appended, so a count says who was there
    rules: int
    estimated: bool  # whether its parameters were estimated
    refit: bool  # whether the update estimated them again
    changed: dict[str, tuple[list[str], str] | None]  # inputs' old dims and type; None if absent


def logged(before: xr.Dataset, after: xr.Dataset, refit: bool) -> xr.Dataset:
    """`after`, with the update that made it from `before` in its log."""
    old, new = (_forms(results.inputs_of(result)) for result in (before, after))
    step = Step(
        after=before.attrs["last_period"],
        until=after.attrs["last_period"],
        entities=before.sizes["entity"],
        rules=before.sizes["rule"],
        estimated=before.attrs["parameters"] == "estimated",
        refit=bool(refit),
        changed={name: old.get(name) for name in new if old.get(name) != new[name]},
    )
    if step.after != step.until or refit:
        after.attrs[LOG] = dumped([*log_of(before), step])
    return after


def log_of(result: xr.Dataset) -> list[Step]:
    """A result's updates, oldest first."""
    return [Step(**step) for step in json.loads(result.attrs.get(LOG, "[]"))]


def dumped(log: Sequence[Step]) -> str:
    """The log as JSON, for the attribute `LOG`."""
    return json.dumps([step._asdict() for step in log])


def _forms(panel: xr.Dataset) -> dict[str, tuple[list[str], str]]:
    """The dimensions and the type of each input variable."""
    return {
        str(name): (sorted(map(str, variable.dims)), str(variable.dtype))
        for name, variable in panel.variables.items()
        if name not in CELL
    }


def last_estimated(result: xr.Dataset) -> str:
    """The last period that went into a result's estimates: its first run's, or its last refit's."""
    log = log_of(result)
    tracked = log[0].after if log else result.attrs["last_period"]
    return [tracked, *(step.until for step in log if step.refit)][-1]
