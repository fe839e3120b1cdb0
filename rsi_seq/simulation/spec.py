"""Scenario files: what they may say, and how one extends another."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.language import relayed, tr
from rsi_seq.rules.calendar import parse_periods
from rsi_seq.rules.fields import Date, Number, Positive, Probability, Variance, explain
from rsi_seq.rules.rulebook import Rulebook, as_rulebook

Source = str | os.PathLike[str]
_PACKAGE = Path(__file__).parents[1]
# A wheel holds the folder inside the package, a checkout beside it.
SHIPPED = (_PACKAGE if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent) / "scenarios"


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Segment(_Section):
    """A share of the firms, with log-normal turnover."""

    share: Positive
    median: Positive
    spread: Variance = 0.5


class Firms(_Section):
    """Rates are per period; growth is on the log of turnover."""

    entry: Probability = 0.04
    closure: Probability = 0.03
    growth: Number = 0.04
    growth_sd: Variance = 0.15
    margin: Number = 0.12
    margin_sd: Variance = 0.06
    wage_share: Positive = 0.15


class Conduct(_Section):
    """How firms truly behave under one rule. All but `level` and the heaps is on the link scale."""

    column: str
    level: Number
    trend: Number = 0.0
    drift: Variance = 0.05
    spread: Variance = 0.7
    noise: Variance = 0.4
    persistence: Probability = 0.85
    size: Number = 0.3
    shared: Probability = 0.3
    nothing_below: Probability = 0.12
    in_full_above: Probability = 0.98


class Silence(_Section):
    """The chance that a signal is missing, on each side of the standard."""

    compliant: Probability = 0.0
    non_compliant: Probability = 0.0


class Campaign(_Section):
    """An action on some of the firms whose last signal under one rule was worst."""

    rule: str
    start: Date  # the first period that it affects
    effect: Number  # on the link scale, towards compliance, from `start` on
    worst: Probability = 0.2  # the share of those who reported that is eligible
    share: Probability = 0.5  # the share of the eligible that is drawn by lot


class Practice(_Section):
    """How firms treat one rule's threshold on turnover. Each list has a value for each period."""

    rule: str
    legal: list[Positive]  # the threshold that some firms keep their turnover below
    followed: list[Positive]  # the one above which the median firm declares
    spread: Variance = 0.08  # the sd between firms of the log of the one that each follows
    always: Probability = 0.05  # the share of firms that declare whatever their turnover
    never: Probability = 0.05
    bunching: Probability = 0.0  # the share that report just below `legal`, when within `reach`
    reach: Positive = 0.15  # how far above it, as a share of it


class Scenario(_Section):
    title: str | None = None
    titles: dict[str, str] = Field(default_factory=dict)
    currency: str | None = None
    periods: list[Date] = Field(min_length=1)
    entities: Annotated[int, Field(gt=0)]
    prefix: str = "SYN"
    offices: dict[str, Positive] = Field(default={"Central": 1.0}, min_length=1)
    segments: dict[str, Segment] = Field(min_length=1)
    firms: Firms = Firms()
    silence: Silence = Silence()
    campaign: Campaign | None = None
    practice: Practice | None = None
    conduct: dict[str, Conduct] = Field(min_length=1)
    rules: dict[str, Any]
    country_spread: Variance = 0.0
    countries: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @property
    def rulebook(self) -> Rulebook:
        law = self.model_dump(include={"title", "titles", "currency", "rules"})
        return as_rulebook(law, "scenario")


def load_scenario(source: Source, overrides: Mapping[str, Any]) -> Scenario:
    """A scenario of one country, by name or path."""
    scenario = _validated(_merged(_read(source), overrides), source)
    if scenario.countries:
        raise RsiError(
            tr(
                "The scenario {source!r} has several countries. "
                "Use simulate_countries and country_rulebooks.",
                source=str(source),
            )
        )
    return scenario


def load_countries(source: Source, overrides: Mapping[str, Any]) -> dict[str, Scenario]:
    """Each country's scenario: the common part, with that country's table laid over it."""
    data = _merged(_read(source), overrides)
    countries = _validated(data, source).countries
    if not countries:
        raise RsiError(
            tr(
                "The scenario {source!r} has no [countries] table. Use simulate.",
                source=str(source),
            )
        )
    return {
        name: _validated(_merged(data | {"countries": {}}, own), f"{source}, {name}")
        for name, own in countries.items()
    }


def _read(source: Source, children: tuple[Path, ...] = ()) -> dict[str, Any]:
    path = _locate(source, children[-1].parent if children else Path())
    if path in children:
        raise RsiError(
            tr("{path} extends itself, directly or not. Remove one 'extends'.", path=path)
        )
    try:
        data = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise RsiError(
            tr(
                "{path} cannot be read as TOML in UTF-8: {reason}",
                path=path,
                reason=relayed(str(error)),
            )
        ) from None
    parent = data.pop("extends", None)
    return data if parent is None else _merged(_read(str(parent), (*children, path)), data)


def _locate(source: Source, folder: Path) -> Path:
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    path = shipped.get(str(source), folder / source)
    if not path.is_file():
        raise RsiError(
            tr(
                "{source!r} is neither a file nor a shipped scenario. {hint}",
                source=str(source),
                hint=suggestion(str(source), shipped),
            )
        )
    return path.resolve()


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; anything else is replaced."""
    merged = dict(base)
    for key, value in over.items():
        tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if tables else value
    return merged


def _validated(data: dict[str, Any], source: Source) -> Scenario:
    try:
        scenario = Scenario.model_validate(data)
    except ValidationError as error:
        raise RsiError(
            tr("{source}: {fault}", source=source, fault=explain(error, _keys_at))
        ) from None
    periods = parse_periods(scenario.periods)
    if periods != [periods[0] + step for step in range(len(periods))]:
        raise RsiError(
            tr("{source}: list the periods in order, with none left out.", source=source)
        )
    rules = as_rulebook({"rules": scenario.rules}, str(source)).rules
    if odd := rules.keys() ^ scenario.conduct.keys():
        raise RsiError(
            tr(
                "{source}: {names} needs both [rules] and [conduct] tables.",
                source=source,
                names=listing(sorted(odd)),
            )
        )
    campaign = scenario.campaign
    if campaign and (campaign.rule not in rules or campaign.start not in scenario.periods[1:]):
        raise RsiError(
            tr(
                "{source}: the campaign needs one of the scenario's rules, and a start among its "
                "periods after the first.",
                source=source,
            )
        )
    if (practice := scenario.practice) and (
        practice.rule not in rules
        or {len(practice.legal), len(practice.followed)} != {len(periods)}
    ):
        raise RsiError(
            tr(
                "{source}: practice needs one of the scenario's rules, and in legal and followed "
                "a threshold for each period.",
                source=source,
            )
        )
    for name, rule in rules.items():
        if rule.signal is None or rule.standard is None:
            raise RsiError(
                tr(
                    "{source}: give rules.{name} a signal formula and a standard.",
                    source=source,
                    name=name,
                )
            )
        low, high = rule.transform.domain
        if not low < scenario.conduct[name].level < high:
            raise RsiError(
                tr(
                    "{source}: conduct.{name}.level must lie between {low:g} and {high:g}.",
                    source=source,
                    name=name,
                    low=low,
                    high=high,
                )
            )
    return scenario


def _keys_at(path: tuple[int | str, ...]) -> list[str]:
    by_depth: dict[int, list[type[_Section]]] = {
        1: [Scenario],
        2: [Firms, Silence, Campaign, Practice],
    }
    parts = by_depth.get(len(path), [Segment, Conduct])
    return [key for part in parts for key in part.model_fields]
