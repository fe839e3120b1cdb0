"""What was understood of some tables, before anything is tracked."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.errors import RsiWarning
from rsi_seq.io.atomic import StrPath
from rsi_seq.io.read.formats.sources import Source
from rsi_seq.io.read.layout.forms import Layout
from rsi_seq.io.read.reader import read, under_law
from rsi_seq.io.read.settings import Context, LeftOut, Notes, Options
from rsi_seq.io.read.vocabulary import ROLES
from rsi_seq.io.rulebook_file import read_rulebook
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel.columns import flags
from rsi_seq.panel.contract import CELL
from rsi_seq.progress import working
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule, Rulebook, RulesLike

_DUPLICATES = [*CELL, "first", "first_value", "second", "second_value", "agree"]
_TEXT = translatable("attribute {name}: text by {dims}")
_NUMBER = translatable("attribute {name}: number by {dims}")


@dataclass(frozen=True)
class Checked:
    """The findings of `check`."""

    panel: xr.Dataset
    frequency: str
    gaps: list[str]  # periods between the first and the last that no table has
    files: pd.DataFrame  # a row for each file or sheet
    columns: pd.DataFrame  # what each column was read as
    counts: pd.DataFrame  # by period and rule: due = observed + silent + nil, and capped
    n_duplicates: int
    duplicates: pd.DataFrame  # the first thousand, those that disagree first
    suspects: pd.DataFrame  # signals that deserve a look, each with a reason
    warnings: list[str]
    problems: list[str]  # what would stop `read_panel`
    left_out: pd.DataFrame  # every sheet, column and row that the panel does not hold, and why


@localised
@working(translatable("Reading"))
def check(
    source: Source,
    rules: RulesLike | StrPath = None,
    *,
    language: str | None = None,
    **options: Any,
) -> Checked:
    """Read as `read_panel` does, and describe what was taken for what.

    Args:
        source: Whatever `read_panel` takes.
        rules: The rulebook, its path, or a dict of the same shape.
        language: The language of the findings, such as "fr".
        **options: Those of `read_panel`.

    Returns:
        The `panel`, its `frequency` and `gaps`; the tables `files`, `columns`, `left_out`,
        `counts` (by period and rule), `duplicates` and `suspects`; the `warnings`; and the
        `problems` that would stop `read_panel`, such as rows that disagree.

    Raises:
        RsiError: If a fault leaves no panel to describe.

    Example:
        >>> import rsi_seq as rsi
        >>> import pandas as pd
        >>> table = pd.DataFrame({"year": 2024, "firm": ["A", "B", "Total"], "vat": 0.9})
        >>> rsi.check(table).left_out["label"].tolist()
        ['Total']
    """
    context = Context(Options.of(**options), read_rulebook(rules), Notes(lenient=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RsiWarning)
        panel, layouts = read(source, context)
        panel = under_law(panel, context)
    periods = [Period.parse(label) for label in panel["period"].values]
    calendar = (periods[0] + n for n in range(periods[-1].index - periods[0].index))
    notes = context.notes
    return Checked(
        panel=panel,
        frequency=periods[0].frequency,
        gaps=[str(period) for period in sorted({*calendar} - {*periods})],
        files=pd.DataFrame([_file(layout) for layout in layouts]).fillna(""),
        columns=pd.DataFrame(
            [row for layout in layouts for row in _columns(layout, panel)],
            columns=["file", "column", "read_as", "first_value"],
        ),
        counts=_counts(panel, context.rules),
        n_duplicates=notes.n_duplicates,
        duplicates=pd.DataFrame(notes.duplicates, columns=_DUPLICATES),
        suspects=_suspects(panel, context.rules),
        warnings=list(dict.fromkeys(str(warning.message) for warning in caught)),
        problems=notes.problems,
        left_out=pd.DataFrame(notes.left_out, columns=LeftOut._fields),
    )


def _file(layout: Layout) -> dict[str, object]:
    table = layout.table
    dialect = {name: repr(v) if name == "separator" else v for name, v in table.dialect.items()}
    return {"file": table.name, "form": layout.form, "rows": len(table)} | dialect


def _columns(layout: Layout, panel: xr.Dataset) -> Iterator[tuple[str, ...]]:
    table = layout.table
    if layout.year in table.headers:
        yield table.name, layout.year, "year", table.column(layout.year).cell(0)
    for role, column in layout.keys.items():
        yield (
            table.name,
            column.header if column.header in table.headers else tr("(none)"),
            role,
            column.cell(0),
        )
    variables = {str(name).casefold(): variable for name, variable in panel.data_vars.items()}
    for use in layout.uses:
        meaning = use.name
        if use.name not in ROLES:
            variable = variables.get(use.name.casefold())
            if variable is None:  # it was of a period that is left out
                continue
            form = _TEXT if variable.dtype == object else _NUMBER
            meaning = tr(form, name=variable.name, dims=", ".join(map(str, variable.dims)))
        if use.rule:
            meaning = tr("{meaning} of {rule}", meaning=meaning, rule=use.rule)
        if use.period:
            meaning = tr("{meaning} in {label}", meaning=meaning, label=use.period)
        yield table.name, use.header, meaning, table.column(use.header).cell(0)


def _counts(panel: xr.Dataset, book: Rulebook) -> pd.DataFrame:
    signal, due = panel["signal"].values, panel["applies"].values
    observed = due & ~np.isnan(signal)
    nil = due & ~observed & flags(panel, "nil", CELL).values
    is_ratio = np.array([book.rule(name).transform.caps for name in panel["rule"].values], bool)
    cases = {
        "due": due,
        "observed": observed,
        "silent": due & ~observed & ~nil,
        "nil": nil,
        "capped": observed & is_ratio & ((signal < 0) | (signal > 1)),
    }
    index = pd.MultiIndex.from_product([panel.get_index("period"), panel.get_index("rule")])
    counts = {name: cells.sum(axis=1).ravel() for name, cells in cases.items()}
    return pd.DataFrame(counts, index).reset_index()


_FAR = 10  # interquartile ranges from the median, on the link scale
_ROUNDING = 0.01  # by how much a signal may differ from the ratio of its amounts

Cases = Iterator[tuple[str, NDArray[np.bool_]]]


def _suspects(panel: xr.Dataset, book: Rulebook) -> pd.DataFrame:
    """A row for each suspect signal, with the first reason that holds, the most extreme first."""
    found = []
    for name in panel["rule"].values:
        cells = panel.sel(rule=name)
        signal, unexplained = cells["signal"].values, cells["applies"].values.copy()
        for reason, cases in (*_by_link(signal, book.rule(name)), *_by_amounts(cells)):
            period, entity = np.nonzero(cases & unexplained)
            unexplained &= ~cases
            labels = panel["period"].values[period], panel["entity"].values[entity], name
            rows = dict(zip(CELL, labels, strict=True))
            found.append(pd.DataFrame(rows | {"signal": signal[period, entity], "reason": reason}))
    if not found:
        return pd.DataFrame(columns=[*CELL, "signal", "reason"])
    table = pd.concat(found).sort_values("signal", key=np.abs, ascending=False, kind="stable")
    return table.reset_index(drop=True)


def _by_link(signal: NDArray[np.float64], rule: Rule) -> Cases:
    low, high = rule.transform.domain
    link = rule.transform
    if link.discrete:
        yield tr("neither 0 nor 1"), ~np.isnan(signal) & ~np.isin(signal, (0, 1))
        return
    if link.caps:
        yield tr("below {low:g}, so it will be capped", low=low), signal < low
        yield tr("above {high:g}, so it will be capped", high=high), signal > high
    yield tr("below {low:g}", low=low), signal < low
    yield tr("above {high:g}", high=high), signal > high
    transformed = link.forward(signal)
    finite = transformed[np.isfinite(transformed)]
    if not link.is_share and finite.size:
        lower, median, upper = np.quantile(finite, [0.25, 0.5, 0.75])
        is_far = np.abs(transformed - median) > _FAR * (upper - lower)
        yield tr("far from the rule's other signals"), is_far & (upper > lower)


def _by_amounts(cells: xr.Dataset) -> Cases:
    if not {"numerator", "denominator"} <= cells.keys():
        return
    signal, declared, due = (
        cells[name].broadcast_like(cells["signal"]).values
        for name in ("signal", "numerator", "denominator")
    )
    yield tr("an amount is negative"), (declared < 0) | (due < 0)
    yield (
        tr("a signal or an amount where nothing is due"),
        (due == 0) & (~np.isnan(signal) | (declared > 0)),
    )
    yield tr("not the ratio of its amounts"), np.abs(signal * due - declared) > _ROUNDING * due
