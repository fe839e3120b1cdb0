"""A first rulebook for some tables, with comments that say what is left to decide."""

from typing import Any

import numpy as np
import tomlkit
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.errors import warn
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.formats.sources import Source
from rsi_seq.io.read.parse.numbers import LARGEST_COUNT, LARGEST_RATIO
from rsi_seq.io.read.questions import Ask, settle
from rsi_seq.io.read.reader import read
from rsi_seq.io.read.records.drafting import draft_obligations, is_office
from rsi_seq.io.read.records.office import Beside
from rsi_seq.io.read.section import comment, line, read_section
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import ROLES
from rsi_seq.language import joined, tr, translatable
from rsi_seq.panel.columns import ON_REGISTER, VISITED
from rsi_seq.panel.contract import DUE_MONTHS, READING, scheduled
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule

_REASONS = {
    "logit": translatable("a ratio from 0 to 1"),
    "log": translatable("an amount or a delay, never negative"),
    "count": translatable("a count, such as violations found"),
    "identity": translatable("any number"),
    "binary": translatable("yes or no"),
}


def draft_rulebook(source: Source, ask: Ask | None = None, **options: Any) -> str:
    """The text of a rulebook that loads as it is. The options are those of `read_panel`.

    `ask` is put each question that the files leave open. With no answer, the draft has a gap.
    """
    beside, flags = Beside.split(options)
    if is_office(source, beside, flags):
        return draft_obligations(source, beside, flags, ask)

    def read_tables(context: Context) -> tuple[xr.Dataset, dict[str, Any]]:
        panel = read(source, context, beside).panel
        return panel, panel.encoding.get(READING, {})

    settled = settle(read_tables, flags, ask)
    panel = settled.content
    if panel is None:
        return read_section(settled) + "\n"
    percent = settled.description.get("percent")
    sections = [_rule(panel, name, percent) for name in panel["rule"].values] or [_formulas(panel)]
    return "\n\n".join([_opening(panel), read_section(settled), *sections, _change(panel)]) + "\n"


def _opening(panel: xr.Dataset) -> str:
    first, last = panel["period"].values[[0, -1]]
    text = tr(
        "A draft, from {count:,} entities in {first} to {last}. Check each link and set each "
        "standard. Every key is optional: remove the # before those you want.",
        count=panel.sizes["entity"],
        first=first,
        last=last,
    )
    if columns := ", ".join(_attributes(panel)):
        text += " " + tr("Formulas can use the columns {columns}.", columns=columns)
    return comment(text)


def _rule(panel: xr.Dataset, name: str, percent: bool | None) -> str:
    cells = panel.sel(rule=name)
    signals = cells["signal"].values[cells["applies"].values]
    signals = signals[~np.isnan(signals)]
    link = likely_link(signals, VISITED in panel)
    seen = tr("No signal was seen.")
    middle = 0.8
    if signals.size:
        low, middle, high = np.quantile(signals, [0, 0.5, 1])
        seen = tr(
            "{count:,} signals from {low:.4g} to {high:.4g}, with median {median:.4g}.",
            count=signals.size,
            low=low,
            high=high,
            median=middle,
        )
    if link == "log" and percent is None and middle <= 100:
        doubt = tr(
            "If they are percentages, draft again and read with {hint}.", hint=hint("percent", True)
        )
        warn(
            tr(
                'The signals of {name!r} are not fractions, so it has link = "log". {doubt}',
                name=name,
                doubt=doubt,
            )
        )
        seen += f" {doubt}"
    others = joined((other for other in _REASONS if other != link), "or")
    lines = [
        f"[rules.{tomlkit.key(name).as_string()}]",
        comment(seen),
        line(
            f'link = "{link}"',
            tr("{reason}; else {others}", reason=tr(_REASONS[link]), others=others),
        ),
        line('# title = ""', tr("its name in reports")),
        line('better = "lower"', tr('or "higher"'))
        if link == "count"
        else line('# better = "higher"', tr('or "lower", as for a delay')),
    ]
    if months := scheduled(Rule(), name, panel).due_months:
        lines.append(line(f"due_months = {list(months)}", tr("the months in which it is due")))
    if link == "count":
        lines.append(line("# standard = 0", tr("the highest count or grade that is compliant")))
    elif link != "binary":
        meaning = tr("what counts as compliant, on the signal's scale")
        lines.append(line(f"# standard = {middle:.2g}", meaning))
    return "\n".join([*lines, _applies(panel)])


def _applies(panel: xr.Dataset) -> str:
    return line(f"# applies = {_condition(panel, 0)}", tr("who is due, even with no row"))


def likely_link(signals: NDArray[np.float64], are_means: bool) -> str:
    """The link that suits some signals. `are_means` says that some may be means of counts."""
    whole = signals[signals % 1 == 0]
    is_whole = 2 * whole.size > signals.size if are_means else whole.size == signals.size
    if is_whole and {*np.unique(whole)[:3]} == {0, 1} and signals.max() == 1:
        is_halves = not ((12 * signals) % 1).round(6).any()  # as the means of a few answers are
        if is_halves:
            return "binary"
    if (
        is_whole
        and whole.size
        and whole.min() >= 0
        and whole.max() > 1
        and np.median(whole[whole > 0]) <= LARGEST_COUNT
    ):
        return "count"
    telling = signals[signals != 0]
    if 2 * np.count_nonzero((telling > 0) & (telling <= LARGEST_RATIO)) >= telling.size:
        # A few negative ratios are refunds. Many are another kind of signal.
        return "logit" if np.count_nonzero(signals < 0) <= signals.size / 10 else "identity"
    return "log" if signals.min() >= 0 else "identity"


def _formulas(panel: xr.Dataset) -> str:
    warn(tr("The table has no signal, so the draft has no rule yet. Give each a signal formula."))
    amounts = [*_attributes(panel, numeric=True), "declared", "due"]
    ratio = _quoted(f"{amounts[0]} / {amounts[1]}")
    return "\n".join(
        [
            comment(
                tr("The table has no signal, so each rule needs a formula for it. For example:")
            ),
            "# [rules.example]",
            line(f"# signal = {ratio}", tr("what was declared, over what was due")),
            _applies(panel),
        ]
    )


def _change(panel: xr.Dataset) -> str:
    name = next(iter(panel["rule"].values), "example")
    return "\n".join(
        [
            comment(tr("When the law changes:")),
            f"# [[rules.{tomlkit.key(name).as_string()}.changes]]",
            f'# from = "{Period.parse(panel["period"].values[-1]) + 1}"',
            f"# applies = {_condition(panel, 100)}",
        ]
    )


def _attributes(panel: xr.Dataset, numeric: bool = False) -> list[str]:
    """As formulas spell them."""
    names = [str(name) for name, v in panel.data_vars.items() if not numeric or v.dtype != object]
    return [
        n if n.isidentifier() else f"`{n}`"
        for n in names
        if n not in (*ROLES, "present", DUE_MONTHS, VISITED, ON_REGISTER)
    ]


def _condition(panel: xr.Dataset, threshold: int) -> str:
    return _quoted(f"{next(iter(_attributes(panel, numeric=True)), 'turnover')} > {threshold}")


def _quoted(text: str) -> str:
    return tomlkit.string(text).as_string()
