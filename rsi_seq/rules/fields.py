"""The kinds of value that a rulebook holds, and plain words for a wrong one."""

import datetime
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)

from rsi_seq.errors import suggestion
from rsi_seq.language import ENGLISH, current_language, relayed, tr
from rsi_seq.rules.calendar import WEEKS, Period
from rsi_seq.rules.grammar import parse

# A saved rulebook cannot hold code, so a callable is recorded as this prefix and its name.
CALLABLE_PREFIX = "python:"


def is_saved_callable(formula: object) -> bool:
    """Whether a formula is only the name that a callable left in a saved rulebook."""
    return isinstance(formula, str) and formula.startswith(CALLABLE_PREFIX)


def _date(value: object) -> str:
    if isinstance(value, str) and value.count("-") == 2:
        value = datetime.date.fromisoformat(value)
    if isinstance(value, datetime.date):
        if value.day != 1 and value.weekday():
            raise ValueError(
                tr(
                    "{date} is not the first day of a period; write one like '2025-03'",
                    date=str(value),
                )
            )
        value = Period.holding(value, 12 if value.day == 1 else WEEKS)
    return str(Period.parse(value))


def _formula(value: object) -> object:
    if not (isinstance(value, str) or callable(value)):
        raise ValueError(
            tr('expected a formula in quotes, like "turnover >= 60e6", not {value!r}', value=value)
        )
    if isinstance(value, str) and not is_saved_callable(value):
        parse(value)
    return value


def _formula_text(value: object) -> str:
    if isinstance(value, str):
        return value
    return CALLABLE_PREFIX + getattr(value, "__qualname__", type(value).__name__)


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Variance = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Month = Annotated[int, Field(strict=True, ge=1, le=12)]
Date = Annotated[str, BeforeValidator(_date)]
Formula = Annotated[
    str | Callable[..., Any], PlainValidator(_formula), PlainSerializer(_formula_text)
]


class Table(BaseModel):
    """A table of the TOML file."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True)


class Titled(Table):
    """`title` is the name in any language that `titles` does not give."""

    title: str | None = None
    titles: dict[str, str] = Field(default_factory=dict)

    @property
    def local_title(self) -> str | None:
        """The title in the current language."""
        return self.titles.get(current_language(), self.title)

    @model_validator(mode="before")
    @classmethod
    def _split_title(cls, given: Any) -> Any:
        """Accept `title = { en = "...", fr = "..." }`, and leave `title` a plain string."""
        titles = given.get("title") if isinstance(given, Mapping) else None
        if not isinstance(titles, Mapping) or "titles" in given:
            return given
        title = titles.get(ENGLISH, next(iter(titles.values()), None))
        return {**given, "title": title, "titles": titles}


def explain(error: ValidationError, keys_at: Callable[[Any], list[str]]) -> str:
    """The first fault, with its place. `keys_at` lists the keys allowed at a place."""
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    fault = faults[0]
    path = fault["loc"]
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    if fault["type"] == "extra_forbidden":
        return tr(
            "unknown key {place}. {nearest}",
            place=place,
            nearest=suggestion(str(path[-1]), keys_at(path)),
        )
    if fault["type"] == "missing":
        return tr("{place} is missing. Add it.", place=place)
    if path[2:3] == ("silence",):
        return tr(
            'rules.{name}.silence should be "learn" or a number, not {given!r}.',
            name=path[1],
            given=fault["input"],
        )
    if fault["type"] == "value_error":
        reason = str(fault["ctx"]["error"])
        stop = "" if reason.endswith((".", "^")) else "."
        if not place:
            return reason + stop
        return tr("{source}: {fault}", source=place, fault=reason + stop)
    wanted = relayed(fault["msg"].removeprefix("Input "))
    return tr("{place} {wanted}, not {given!r}.", place=place, wanted=wanted, given=fault["input"])
