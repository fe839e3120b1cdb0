"""Read some tables for a first draft, asking what they leave open, or else leaving a gap."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from rsi_seq.errors import RsiError, RsiWarning, warn
from rsi_seq.io.read.apply.measures import LinkWarning
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.dating import NoPeriod
from rsi_seq.io.read.detect.description import lasting_sheets
from rsi_seq.io.read.faults import Notes, Unsettled
from rsi_seq.io.read.kept import context_of, overridden
from rsi_seq.io.read.layout import Choice, Doubt
from rsi_seq.io.read.settings import BESIDE, Options, spelt
from rsi_seq.language import tr
from rsi_seq.rules.rulebook import Rulebook

# Given a question and its choices, the position of the answer, or None for no answer.
Ask = Callable[[str, Sequence[str]], int | None]
T = TypeVar("T")
# Given a context, what some tables hold, and their description.
Reader = Callable[[Context], tuple[T, Mapping[str, Any]]]

_ANY_PERIOD = {"assume": {"period": "2000"}}  # to draft the rules of a table that gives none


@dataclass
class Settled(Generic[T]):
    """What a draft can say of some tables."""

    content: T | None = None  # None if they cannot be read until a gap is filled
    description: dict[str, Any] = field(default_factory=dict)
    gaps: list[Unsettled] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    needs_period: bool = False  # whether each file must be given its period


def settle(read: Reader[T], flags: Mapping[str, Any], ask: Ask | None) -> Settled[T]:
    """Read until nothing more can be asked. A gap is filled for the while by its first choice."""
    options = Options.of(**flags).given()
    trial: dict[str, Any] = {}  # the choices that nobody made, which the draft must not hold
    settled: Settled[T] = Settled(needs_period="period" in options.get("assume", ()))
    asked: set[str] = set()
    while True:
        context = context_of(overridden(trial, options), Rulebook(), Notes(lenient=True))
        context = replace(context, is_draft=True)
        try:
            content, description, said = _read_quietly(read, context)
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
        settled.content = content
        settled.doubts = context.notes.doubts
        # Large values are taken as they stand, since they are what suggests another link.
        problems = [p for p in context.notes.problems if isinstance(p, Unsettled) and p.choices]
        settled.gaps += [p for p in problems if not any("percent" in c for c in p.choices)]
        return _finished(settled, _described(description, context, options), trial, said)


def _read_quietly(read: Reader[T], context: Context) -> tuple[T, Mapping[str, Any], list[str]]:
    """What is read, and its warnings, which only the last reading should give."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RsiWarning)
        warnings.simplefilter("ignore", LinkWarning)  # the draft gives each rule its link
        content, description = read(context)
    return content, description, [str(warning.message) for warning in caught]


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


def _described(
    kept: Mapping[str, Any], context: Context, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The description that a state would keep, with the sheets for a person to confirm."""
    description = dict(kept)
    sheets = {tuple(titles) for titles in context.settled.get("sheet", ())}
    is_choice = any(left.where == tr("sheet") for left in context.notes.left_out)
    if len(sheets) == 1 and is_choice and (lasting := lasting_sheets(list(sheets.pop()))):
        description["sheet"] = lasting
    return description | ({"percent": options["percent"]} if "percent" in options else {})


def _finished(
    settled: Settled[T], description: Mapping[str, Any], trial: Mapping[str, Any], said: list[str]
) -> Settled[T]:
    """Take the trial choices and the assumed period out of the description, and warn."""
    unchosen = overridden(trial, {"assume": {"period": ""}})
    settled.description = _without(description, unchosen)
    for message in said:
        warn(message)
    for gap in settled.gaps:
        if isinstance(gap, NoPeriod):
            warn(str(gap))
        else:
            warn(tr("{fault} The draft leaves that for you to fill in, under [read].", fault=gap))
    return settled


def _without(description: Mapping[str, Any], unchosen: Mapping[str, Any]) -> dict[str, Any]:
    kept = {}
    for name, value in description.items():
        if name in BESIDE:
            value = _without(value, unchosen)
        elif isinstance(unchosen.get(name), Mapping):
            value = {key: text for key, text in value.items() if key not in unchosen[name]}
        elif name in unchosen:
            continue
        if value != {}:
            kept[name] = value
    return kept
