"""Sentences on what the data cannot tell, and on what was assumed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from rsi_seq.analysis.threshold import verdicts
from rsi_seq.analysis.threshold.question import Terms
from rsi_seq.analysis.threshold.tally import Tally
from rsi_seq.analysis.threshold.verdicts import Judgement
from rsi_seq.language import joined, period_label, tr, translatable

NO_STEP = {
    verdicts.TOO_FEW: translatable(
        "Too few entities are near the threshold to tell where it lies in practice."
    ),
    verdicts.ONLY_LIABLE: translatable(
        "The table seems to hold only those who are liable, so it cannot show the threshold in "
        "practice, nor bunching. Add the other entities, with their values from another source."
    ),
    verdicts.NOBODY_ACTS: translatable(
        "Nobody near the threshold acts as liable, so the data cannot tell where it lies in "
        "practice. Check acts."
    ),
    verdicts.NO_STEP: translatable(
        "There is no clear step in who acts as liable, within a factor of 2.5 of the threshold. "
        "So the data cannot tell where it lies in practice."
    ),
    verdicts.SEVERAL: translatable(
        "Who acts as liable rises in more than one step, so there is no single threshold in "
        "practice. Look at the plot."
    ),
    verdicts.OPPOSITE: translatable(
        "The step in who acts as liable goes the wrong way, so no threshold in practice is given. "
        'Check acts, and which side is liable: liable="<" (--liable "<") means those below.'
    ),
}
_NO_EXCESS = {
    verdicts.TOO_FEW: translatable(
        "Too few entities or bands are near the threshold to measure bunching."
    ),
    verdicts.ONLY_LIABLE: NO_STEP[verdicts.ONLY_LIABLE],
    verdicts.ONE_PEAK: translatable(
        "The values lie so close together that bunching cannot be told from their own peak."
    ),
    verdicts.INSIDE_A_BAND: translatable(
        "The threshold lies inside a band, so bunching cannot be measured. It needs bands that "
        "meet at the threshold."
    ),
}
_NOBODY_NEAR = translatable(
    "No value is within a factor of 3 of the threshold, so the data cannot tell anything of it. "
    "Check that variable and at are in the same units."
)
_POOR_FIT = translatable(
    "One step fits poorly, as when some entities follow one threshold and some another. The "
    "interval is widened for that. Look at the plot."
)
_ONLY_THE_DUE = translatable(
    "Only those who are liable act as liable. If nothing is recorded for the others, that says "
    "more of the records than of practice."
)
_UNKNOWN = translatable(
    "Where it is unknown whether an entity acts as liable, as with an empty cell, it is taken not "
    "to."
)
_LEFT_OUT = translatable("Rows with no value, or no threshold, are left out.")
_VARIES = translatable(
    "Entities have different thresholds. Each is measured against its own, and the figures are "
    "scaled to the median one."
)
_MOST_NAMED = 4  # periods


def cautions(tally: Tally, judgement: Judgement) -> list[str]:
    """Why one period lacks a figure, untranslated."""
    if not tally.bins.entities.any():
        return [_NOBODY_NEAR]
    found = (NO_STEP.get(judgement.verdict), _NO_EXCESS.get(judgement.no_excess))
    return list(dict.fromkeys(filter(None, found)))


def assumptions(tally: Tally, judgement: Judgement, terms: Terms) -> list[str]:
    """What a reader should know of one period's figures, untranslated."""
    exempt = tally.bins.upper <= 0 if terms.rising else tally.bins.lower >= 0
    evidence = judgement.evidence
    holds = {
        _POOR_FIT: evidence and evidence.dispersion > 1,
        _ONLY_THE_DUE: judgement.verdict == verdicts.AS_THE_LAW
        and not tally.bins.acting[exempt].any(),
        _UNKNOWN: tally.totals.unknown > 0,
        _LEFT_OUT: tally.totals.left_out > 0,
        _VARIES: tally.legal_varies,
    }
    return [message for message, applies in holds.items() if applies]


def dated(by_period: Mapping[str, Sequence[str]]) -> list[str]:
    """Each message once, in the reader's language, after its periods unless it holds in all."""
    periods = defaultdict(list)
    for label, messages in by_period.items():
        for message in messages:
            periods[message].append(label)
    return [
        tr(message)
        if labels == list(by_period)
        else tr("{subject}: {remark}", subject=_named(labels), remark=tr(message))
        for message, labels in periods.items()
    ]


def _named(labels: list[str]) -> str:
    if len(labels) <= _MOST_NAMED:
        return joined(map(period_label, labels))
    return tr(
        "{count:,} periods between {first} and {last}",
        count=len(labels),
        first=period_label(labels[0]),
        last=period_label(labels[-1]),
    )
