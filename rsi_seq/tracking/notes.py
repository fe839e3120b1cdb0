"""What a user should hear about a run."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rsi_seq.errors import listing, suggestion, warn
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.tracking.filtering import Run
from rsi_seq.tracking.model import Tracked

STRATEGIC = 4.0  # standard errors; high, because the same entities are silent period after period


def warn_of_strangers(panel: xr.Dataset, book: Rulebook) -> None:
    """A name on one side only is often a typing error."""
    names = panel["rule"].values.tolist()
    for name in book.rules:
        if name not in names and names:
            warn(f"The rulebook's {name!r} is not in the panel. {suggestion(name, names)}")
    if book.rules and (unknown := [name for name in names if name not in book.rules]):
        warn(f"The rulebook says nothing of {listing(unknown)}, so the defaults apply.")


def warn_of_notes(rules: Sequence[Tracked]) -> None:
    holders: dict[str, list[str]] = {}
    for tracked in rules:
        for note in tracked.values.notes.splitlines():
            holders.setdefault(note, []).append(tracked.name)
    for note, names in holders.items():
        warn(about(names, note))


def warn_of_run(run: Run, rules: Sequence[Tracked]) -> None:
    for period, level in zip(run.periods, run.levels, strict=True):
        if not level.converged:
            warn(f"The static step has not converged in '{period}'. Try pi = 1 or a stated rho.")
    for note in silence_notes(run.tally["silence_score"], rules):
        warn(note)


def silence_notes(scores: np.ndarray, rules: Sequence[Tracked]) -> list[str]:
    """`scores` is by (period, rule), and 0 where silence is modelled or nothing can be said."""
    pooled = scores.sum(axis=0) / np.sqrt(np.maximum(np.count_nonzero(scores, axis=0), 1))
    names = [r.name for r, z in zip(rules, pooled, strict=True) if z > STRATEGIC and not r.binary]
    note = (
        "entities with a poor record go silent more often than the rest, so compliance is "
        'probably overstated. Set silence = "learn" in the rulebook.'
    )
    return [about(names, note)] if names else []


def about(names: Sequence[str], note: str) -> str:
    return f"Rule{'s' * (len(names) > 1)} {listing(names)}: {note}"
