"""What a reader should know of the fit, built from flags so that it can be translated."""

from collections.abc import Iterator

import xarray as xr

from rsi_seq.report.subject import Subject
from rsi_seq.report.words import Words

_SHARES = ("coverage", "heaping", "inactive")  # the checks whose figure is a share


def cautions(words: Words, subjects: list[Subject], fault: xr.DataArray) -> dict[str, list[str]]:
    """Each weakness of the fit, with the rules that it touches."""
    found: dict[str, list[str]] = {}
    for subject in subjects:
        failed = fault.isel(rule=subject.k).to_series().dropna()
        texts = [_fault(words, str(check), figure) for check, figure in failed.items()]
        for text in [*texts, *map(words, _limits(subject))]:
            found.setdefault(text, []).append(subject.title)
    return found


def assumptions(words: Words, subjects: list[Subject]) -> dict[str, list[str]]:
    """What was taken for granted, with the rules that rest on it."""
    found: dict[str, list[str]] = {}
    for subject in subjects:
        for text in _assumed(words, subject):
            found.setdefault(text, []).append(subject.title)
    return found


def _fault(words: Words, check: str, figure: float) -> str:
    decimals = 0 if check == "jump" else 2
    text = words.percent(figure) if check in _SHARES else words.number(figure, decimals)
    return words(f"fault.{check}", figure=text)


def _limits(subject: Subject) -> Iterator[str]:
    values, observed = subject.model.parameters, subject.count("n_observed")
    if not observed.any():
        yield "fault.no_signal"
    elif values.share_from_prior:
        yield "fault.share_from_prior"
    elif values.at_boundary:
        yield "fault.at_boundary"
    if subject.model.rule.silence == "learn" and not values.silence:
        yield "fault.silence_unlearnt"
    if 0 < observed.max() < 50:
        yield "fault.few"


def _assumed(words: Words, subject: Subject) -> Iterator[str]:
    model = subject.model
    if model.has_standard and not subject.has_standard(subject.periods[-1]):
        yield words("assumed.standard")
    if model.parameters.silence:
        source = "learnt" if model.rule.silence == "learn" else "stated"
        yield words(f"assumed.{source}", slope=words.number(model.parameters.silence, 2))
    elif (subject.count("n_observed") < subject.count("n_due")).any():
        yield words("assumed.random")
    if subject.result.attrs["parameters"] != "estimated":
        yield words("assumed.given")
