"""The marks of a plot over time: a calendar, a band, a forecast fan, the standard and the law."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError
from rsi_seq.language import period_label, tr, trn
from rsi_seq.report import style
from rsi_seq.report.numerals import percent, span
from rsi_seq.report.subject import Subject, expect
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results

_EVENTS_NAMED = 3  # under a plot; the rest are marked and counted
_PERIODS_APART = (1, 2, 3, 4, 6, 13, 26)
_YEARS_APART = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000)


def calendar(ax: Axes, first: Period, last: Period) -> None:
    """An x axis on which a missing period keeps its place."""
    room = max(style.letters(ax) // (len(period_label(last)) + 4), 2)
    year = first.per_year
    length = last.index - first.index
    steps = [n for n in _PERIODS_APART if year % n == 0] + [year * n for n in _YEARS_APART]
    step = next(step for step in steps if length // step < room)
    periods = (first + n for n in range(length + 1))
    ticks = [p for p in periods if (p.year * year + p.season) % step == 0]
    ax.set_xticks([p.index for p in ticks], [period_label(p) for p in ticks])
    margin = max(0.3, 0.02 * length)
    ax.set_xlim(first.index - margin, last.index + margin)


def band(ax: Axes, x: Floats, values: Sequence[Floats], name: str) -> None:
    """An estimate with its interval, which is a bar where it has no neighbour to join.

    `values` are the estimate, the lower end and the upper end, each as long as `x`.
    """
    level, lower, upper = values
    ax.fill_between(x, lower, upper, color=style.BLUE, alpha=0.18, linewidth=0)
    known = np.pad(np.isfinite(level), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        ax.vlines(x[alone], lower[alone], upper[alone], color=style.BLUE, alpha=0.25, linewidth=9)
    ax.plot(x, level, "o-", color=style.BLUE, linewidth=1.8, markersize=dot(x), label=name)


def dot(x: Floats) -> float:
    """A size of marker that suits the number of periods."""
    return 4.5 if np.ptp(x) < 16 else 2.5


def marks(ax: Axes, x: Floats, y: Floats, shape: str, colour: str, name: str, size: float) -> None:
    """Hollow markers, `size` times as large as an estimate's."""
    points = size * dot(x)
    edge = dot(x) / 4.5
    ax.plot(x, y, shape, color=colour, markersize=points, mfc="none", mew=edge, label=name)


def check_forecast(forecast: xr.Dataset | None, subjects: Sequence[Subject]) -> None:
    if forecast is None:
        return
    expect(forecast, "forecast", "compliance", "period", "rule", "quantile")
    first = results.periods_of(forecast)[0]
    last = results.periods_of(subjects[0].result)[-1]
    if first.per_year != last.per_year or first <= last:
        raise RsiError(
            tr(
                "The forecast begins in '{first}', but the result ends in '{last}'. Forecast again "
                "from this result.",
                first=first,
                last=last,
            )
        )
    for subject in subjects:
        results.position(forecast, "rule", subject.name)


def horizon(subject: Subject, forecast: xr.Dataset | None) -> list[Period]:
    """The result's periods, then the forecast's."""
    coming = [] if forecast is None else results.periods_of(forecast)
    return subject.periods + [period for period in coming if subject.is_scheduled(period)]


def fan(ax: Axes, subject: Subject, last: float, ahead: xr.DataArray) -> None:
    """Quantiles by period, spreading from the `last` estimate and darkest at the centre."""
    labels = ahead["period"].values
    ahead = ahead.isel(period=[subject.is_scheduled(p) for p in map(Period.parse, labels)])
    if np.isnan(last) or ahead.isnull().all():
        return
    ahead = ahead.sortby("quantile").transpose("quantile", "period")
    levels = ahead["quantile"].values
    x = [subject.x[-1], *(Period.parse(label).index for label in ahead["period"].values)]
    paths = np.insert(ahead.values, 0, last, axis=1)
    ends = [percent(p, 0 if round(100 * p, 6) % 1 == 0 else 1) for p in levels[[0, -1]]]
    name = tr("Forecast, {span}", span=span(*ends))
    for (p, lower), (q, upper) in pairwise(zip(levels, paths, strict=True)):
        shade = 0.12 + 0.3 * (1 - abs(p + q - 1))
        ax.fill_between(x, lower, upper, color=style.ORANGE, alpha=shade, linewidth=0, label=name)
    for p, path in zip(levels, paths, strict=True):
        if p == 0.5 or len(levels) == 1:
            name = tr("Central forecast") if p == 0.5 else tr("Forecast, {p} quantile", p=ends[0])
            ax.plot(x, path, color=style.ORANGE, linewidth=1.8, label=name)


def standard(ax: Axes, subject: Subject, periods: Sequence[Period]) -> None:
    """A step for each period in which the rule is in force. A binary rule is scored on none."""
    model = subject.model
    shown = [p for p in periods if model.rule.in_force(p) and model.has_standard]
    lines = (True, tr("Standard"), (4, 2)), (False, tr("Benchmark (no standard stated)"), (1, 2))
    for stated, name, dashes in lines:
        if held := [p for p in shown if subject.has_standard(p) == stated]:
            values = model.link.inverse([model.standard(p) for p in held])
            edges = [*(p.index - 0.5 for p in held), held[-1].index + 0.5]
            y = [*values, values[-1]]
            ax.step(edges, y, where="post", color=style.RED, lw=1.1, dashes=dashes, label=name)


def frame(ax: Axes, subject: Subject, until: Period, title: str, y: str) -> None:
    """The title and the calendar, with each change in the law marked and named beneath."""
    style.label(ax, title, y=y)
    calendar(ax, subject.periods[0], until)
    events = subject.events(until)
    for period, _ in events:
        ax.axvline(period.index - 0.5, color=style.PURPLE, linewidth=1.1, zorder=1)
    named = [style.plain(text, style.letters(ax) + 10) for _, text in events[-_EVENTS_NAMED:]]
    if earlier := len(events) - len(named):
        named.insert(0, trn("One earlier change", "{n:,} earlier changes", earlier))
    ax.set_xlabel("\n".join(named), color=style.PURPLE, loc="left", fontsize=style.SMALL)


def unit(subject: Subject) -> str:
    """What a reader must know of the y axis."""
    lines = [tr("Rate of “yes”")] if subject.model.link.discrete else []
    if subject.model.rule.sign < 0:
        lines.append(tr("Lower is better"))
    return "\n".join(lines)
