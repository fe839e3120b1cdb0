"""From each period's tally to its estimates, or to the reason why the data cannot give them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsi_seq.analysis.threshold import step
from rsi_seq.analysis.threshold.binning import FINE, Bins
from rsi_seq.analysis.threshold.bunching import Excess, excess_of, is_one_peak, splits_a_bin
from rsi_seq.analysis.threshold.cliff import cliff_of
from rsi_seq.analysis.threshold.question import Terms
from rsi_seq.analysis.threshold.tally import Tally
from rsi_seq.core.arrays import Floats

# Where a step is found.
BELOW = "below the law"
ABOVE = "above the law"
AS_THE_LAW = "as the law"
# Where none is.
NOT_IN_FORCE = "not in force"  # or no entity has a value
NOT_ASKED = "not asked"
TOO_FEW = "too few"
ONLY_LIABLE = "only the liable"
NOBODY_ACTS = "nobody acts"
NO_STEP = "no step"
OPPOSITE = "opposite step"
SEVERAL = "several steps"
# Why bunching cannot be measured, beside those.
INSIDE_A_BAND = "inside a band"
ONE_PEAK = "one peak"

MISDEFINED = (NOT_ASKED, NOBODY_ACTS, OPPOSITE)  # who does not act then says nothing

_FEWEST = 10  # entities on each side of a threshold
_WIDEST = np.log(2)  # of an interval for the threshold that still says something
_APART = 0.2  # an interval so wide, around a step that fits poorly, spans two steps


class Judgement(NamedTuple):
    """One period. Places are in z = log(value / legal threshold)."""

    verdict: str
    place: Floats = np.full(3, np.nan)  # of the threshold in practice, and its interval's ends
    evidence: step.Evidence | None = None  # only where a step is found
    excess: Excess | None = None
    no_excess: str = ""  # why there is none
    cliff: float = np.nan


def judged(
    tallies: list[Tally | None], terms: list[Terms | None], only: int | None = None
) -> Iterator[Judgement]:
    """Each period in turn. Its posterior is carried on as the next one's prior.

    With `only`, bunching and the cliff are measured in the period at that position alone.
    """
    belief = step.FLAT
    legal = np.nan  # that `belief` is relative to
    for t, (tally, own) in enumerate(zip(tallies, terms, strict=True)):
        if tally is None or own is None:
            yield Judgement(NOT_IN_FORCE)
            continue
        bins = tally.bins
        if bins.entities.any():
            if not np.isnan(legal):
                repeated = tally.totals.repeated / bins.entities.sum()
                belief = step.carried(belief, np.log(tally.legal / legal), repeated)
            legal = tally.legal
        judgement, belief = _of_the_step(bins, own, belief)
        yield _with_bunching(judgement, bins, own) if only in (None, t) else judgement


def _of_the_step(bins: Bins, terms: Terms, prior: Floats) -> tuple[Judgement, Floats]:
    """With the posterior, which is the prior where no step is found."""
    if obstacle := _obstacle(bins, terms):
        return Judgement(obstacle), prior
    evidence = step.evidence_of(bins, terms.rising)
    if not evidence.shows_step(prior):
        return Judgement(OPPOSITE if evidence.is_opposite else _lack(bins, terms) or NO_STEP), prior
    posterior = prior * evidence.step / (prior @ evidence.step)
    place = step.quantiles(posterior, bins)
    if evidence.dispersion > 1 and place[2] - place[1] > _APART:
        return Judgement(SEVERAL), prior
    if not _is_pinned(place, bins):
        return Judgement(TOO_FEW), prior
    return Judgement(_against_the_law(place, bins), place, evidence), posterior


def _with_bunching(judgement: Judgement, bins: Bins, terms: Terms) -> Judgement:
    # Those who chose to act as liable are no guide to how many entities there are.
    if ONLY_LIABLE in (judgement.verdict, _lack(bins, terms)):
        return judgement._replace(no_excess=ONLY_LIABLE)
    if is_one_peak(bins):
        return judgement._replace(no_excess=ONE_PEAK)
    cliff = cliff_of(bins)
    excess = excess_of(bins, cliff.at_the_law)
    if excess:
        return judgement._replace(excess=excess, cliff=cliff.place)
    if splits_a_bin(bins):
        return judgement._replace(no_excess=INSIDE_A_BAND, cliff=cliff.place)
    return judgement._replace(no_excess=TOO_FEW)


def _obstacle(bins: Bins, terms: Terms) -> str:
    """What makes it pointless to look for a step, if anything does."""
    if terms.acts is None:
        return NOT_ASKED
    if bins.entities.sum() < 2 * _FEWEST:
        return TOO_FEW
    if bins.acting.sum() == bins.entities.sum():
        return ONLY_LIABLE
    return "" if bins.acting.any() else NOBODY_ACTS


def _lack(bins: Bins, terms: Terms) -> str:
    """What is amiss with the numbers on the two sides of the legal threshold, if anything."""
    below = bins.entities[bins.lower < 0].sum()
    above = bins.entities[bins.upper > 0].sum()
    exempt, liable = (below, above) if terms.rising else (above, below)
    if exempt == 0 and liable >= _FEWEST:
        return ONLY_LIABLE
    return TOO_FEW if min(below, above) < _FEWEST else ""


def _is_pinned(place: Floats, bins: Bins) -> bool:
    """Whether entities on both sides hold the step in place, short of the grid's ends."""
    below = bins.entities[bins.middle < place[0]].sum()
    is_inside = np.abs(place).max() < step.FARTHEST - 10 * FINE
    fewest = min(below, bins.entities.sum() - below)
    return bool(is_inside and fewest >= _FEWEST and place[2] - place[1] < _WIDEST)


def _against_the_law(place: Floats, bins: Bins) -> str:
    """Any threshold between 40 and 41 is the law's 41, if no value lies between them."""
    held = bins.where(bins.entities > 0)
    if place[2] < held.upper[held.upper <= 0].max(initial=-np.inf):
        return BELOW
    return ABOVE if place[1] > held.lower[held.lower >= 0].min(initial=np.inf) else AS_THE_LAW
