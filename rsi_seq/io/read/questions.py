"""Read some tables for a first draft, asking what they leave open, or else leaving a gap."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from rsi_seq.errors import RsiError, RsiWarning, warn
from rsi_seq.io.read.apply.measures import LinkWarning
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.dating import NoPeriod
from rsi_seq.io.read.detect.description import lasting_sheets
from rsi_seq.io.read.faults import Notes, Unsettled
from rsi_seq.io.read.formats.sources import Source
from rsi_seq.io.read.kept import context_of, overridden
from rsi_seq.io.read.layout import Choice, Doubt
from rsi_seq.io.read.reader import read
from rsi_seq.io.read.settings import Options, spelt
from rsi_seq.language import tr
from rsi_seq.panel.contract import READING
from rsi_seq.rules.rulebook import Rulebook

# Given a question and its choices, the position of the answer, or None for no answer.
Ask = Callable[[str, Sequence[str]], int | None]

_ANY_PERIOD = {"assume": {"period": "2000"}}  # to draft the rules of a table that gives none


@dataclass
class Settled:
    """What a draft can say of some tables."""

    panel: xr.Dataset | None = None  # None if they cannot be read until a gap is filled
    description: dict[str, Any] = field(default_factory=dict)
    gaps: list[Unsettled] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    needs_period: bool = False  # whether each file must be given its period


def settle(source: Source, flags: Mapping[str, Any], ask: Ask | None) -> Settled:
    """Read until nothing more can be asked. A gap is filled for the while by its first choice."""
    options = Options.of(**flags).given()
    trial: dict[str, Any] = {}  # the choices that nobody made, which the draft must not hold
    settled = Settled(needs_period="period" in options.get("assume", ()))
    asked: set[str] = set()
    while True:
        context = context_of(overridden(trial, options), Rulebook(), Notes(lenient=True))
        try:
            panel, said = _read_quietly(source, context)
        except RsiError as error:
            if not isinstance(error, Unsettled) and not trial:
                raise
            if not isinstance(error, Unsettled) or str(error) in asked:
                return _finished(settled, options, trial, [])
            asked.add(str(error))
            if answer := _answer(ask, str(error), error.choices):
                options = overridden(options, answer)
                continue
            settled.gaps.append(error)
            settled.needs_period = settled.needs_period or isinstance(error, NoPeriod)
            stand_in = _ANY_PERIOD if isinstance(error, NoPeriod) else next(iter(error.choices), {})
            trial = overridden(trial, stand_in)
            continue
        if answer := _next_answer(ask, context, asked):
            options = overridden(options, answer)
            continue
        settled.panel = panel
        settled.doubts = context.notes.doubts
        # Large values are taken as they stand, since they are what suggests another link.
        problems = [p for p in context.notes.problems if isinstance(p, Unsettled) and p.choices]
        settled.gaps += [p for p in problems if not any("percent" in c for c in p.choices)]
        return _finished(settled, _described(panel, context, options), trial, said)


def _read_quietly(source: Source, context: Context) -> tuple[xr.Dataset, list[str]]:
    """The panel, and its warnings, which only the last reading should give."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RsiWarning)
        warnings.simplefilter("ignore", LinkWarning)  # the draft gives each rule its link
        panel = read(source, context).panel
    return panel, [str(warning.message) for warning in caught]


def _next_answer(ask: Ask | None, context: Context, asked: set[str]) -> Choice | None:
    """The first answer to a problem or a doubt that has not been asked about."""
    notes = context.notes
    questions = [(str(p), p.choices) for p in notes.problems if isinstance(p, Unsettled)]
    questions += [
        (doubt.evidence, tuple(filter(None, (doubt.taken, *doubt.others))))
        for doubt in notes.doubts
        if doubt.others
    ]
    for question, choices in questions:
        if question not in asked:
            asked.add(question)
            if answer := _answer(ask, question, choices):
                return answer
    return None


def _answer(ask: Ask | None, question: str, choices: Sequence[Choice]) -> Choice | None:
    position = ask(question, [spelt(choice) for choice in choices]) if ask and choices else None
    return None if position is None else Options.of(**choices[position]).given()


def _described(panel: xr.Dataset, context: Context, options: Mapping[str, Any]) -> dict[str, Any]:
    """The description that a state would keep, with the sheets for a person to confirm."""
    description = dict(panel.encoding.get(READING, {}))
    sheets = {tuple(titles) for titles in context.settled.get("sheet", ())}
    is_choice = any(left.where == tr("sheet") for left in context.notes.left_out)
    if len(sheets) == 1 and is_choice and (lasting := lasting_sheets(list(sheets.pop()))):
        description["sheet"] = lasting
    return description | ({"percent": options["percent"]} if "percent" in options else {})


def _finished(
    settled: Settled, description: Mapping[str, Any], trial: Mapping[str, Any], said: list[str]
) -> Settled:
    """Take the trial choices and the assumed period out of the description, and warn."""
    unchosen = overridden(trial, {"assume": {"period": ""}})
    for name, value in description.items():
        if isinstance(unchosen.get(name), Mapping):
            value = {key: text for key, text in value.items() if key not in unchosen[name]}
        elif name in unchosen:
            continue
        if value != {}:
            settled.description[name] = value
    for message in said:
        warn(message)
    for gap in settled.gaps:
        if isinstance(gap, NoPeriod):
            warn(str(gap))
        else:
            warn(tr("{fault} The draft leaves that for you to fill in, under [read].", fault=gap))
    return settled
