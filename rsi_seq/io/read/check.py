"""What was understood of some tables, before anything is tracked."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiWarning
from rsi_seq.io.atomic import StrPath
from rsi_seq.io.read.apply.labelled import Labelled, added_header
from rsi_seq.io.read.columnar import spoken_lines
from rsi_seq.io.read.draft import likely_link
from rsi_seq.io.read.faults import Notes
from rsi_seq.io.read.formats.sources import Source
from rsi_seq.io.read.kept import context_of
from rsi_seq.io.read.layout import Doubt, Layout, LeftOut
from rsi_seq.io.read.reader import read, under_law
from rsi_seq.io.read.records.office import Beside, Group
from rsi_seq.io.read.records.office_tables import HEADERS, RETURNS
from rsi_seq.io.read.settings import spelt
from rsi_seq.io.read.suspects import suspects_of
from rsi_seq.io.read.vocabulary import ROLES
from rsi_seq.io.rulebook_file import read_rulebook
from rsi_seq.language import joined, localised, tr, translatable, trc
from rsi_seq.panel.columns import VISITED, flags
from rsi_seq.panel.contract import CELL, READING
from rsi_seq.panel.records.building import standing_alone
from rsi_seq.progress import working
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rulebook, RulesLike

_DUPLICATES = [*CELL, "first", "first_value", "second", "second_value", "agree"]
_ROWS = ["where", *CELL, "written", "signal"]
_SHOWN = 10  # cells of each table that are shown as they were understood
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
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)  # the first, as they were understood
    doubts: pd.DataFrame = field(default_factory=pd.DataFrame)  # each choice that was a guess
    description: dict[str, Any] = field(default_factory=dict)  # what a state would keep
    matches: pd.DataFrame = field(default_factory=pd.DataFrame)  # of each table that was joined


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
        `counts` (by period and rule), `duplicates` and `suspects`; the first `rows` as they were
        understood; the `doubts`, each with its evidence and the options that confirm or change it;
        the `description` that fits the next file; what each joined table `matches`;
        the `warnings`; and the `problems` that would
        stop `read_panel`, such as rows that disagree.

    Raises:
        RsiError: If a fault leaves no panel to describe.

    Example:
        >>> import rsi_seq as rsi
        >>> import pandas as pd
        >>> table = pd.DataFrame({"year": 2024, "firm": ["A", "B", "Total"], "vat": 0.9})
        >>> rsi.check(table).left_out["label"].tolist()
        ['Total']
    """
    beside, flags = Beside.split(options)
    context = context_of(flags, read_rulebook(rules), Notes(lenient=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RsiWarning)
        panel, layout, documents, office = read(source, context, beside)
        matches = panel.encoding.get("matches", pd.DataFrame())
        description = dict(panel.encoding.get(READING, {}))
        if not context.rules.is_from_result:
            panel = standing_alone(panel)
        panel = under_law(panel, context)
    tables = (
        [Labelled.of(each, documents) for each in layout.tables] if layout and documents else []
    )
    groups = list(office.groups.values()) if office else []
    periods = [Period.parse(label) for label in panel["period"].values]
    calendar = (periods[0] + n for n in range(periods[-1].index - periods[0].index))
    notes = context.notes
    book = _with_counts(panel, context.rules)
    return Checked(
        panel=panel,
        frequency=periods[0].frequency,
        gaps=[str(period) for period in sorted({*calendar} - {*periods})],
        files=pd.DataFrame(
            [_file(each, each.form) for each in tables]
            + [_file(each, tr(g.kind.title)) for g in groups for each in g.labelled]
        ).fillna(""),
        columns=pd.DataFrame(
            [
                row
                for each in (*tables, *(e for g in groups for e in g.labelled))
                for row in _columns(each, panel)
            ],
            columns=["file", "column", "read_as", "first_value"],
        ),
        counts=_counts(panel, book),
        n_duplicates=notes.n_duplicates,
        duplicates=pd.DataFrame(notes.duplicates, columns=_DUPLICATES),
        suspects=suspects_of(panel, book),
        warnings=list(dict.fromkeys(str(warning.message) for warning in caught)),
        problems=list(map(str, notes.problems)),
        left_out=pd.DataFrame(notes.left_out, columns=LeftOut._fields),
        rows=pd.DataFrame(
            _first_rows(tables, layout, panel) if layout else _first_returns(groups, panel),
            columns=_ROWS,
        ),
        doubts=pd.DataFrame(map(_doubt, notes.doubts), columns=["evidence", "taken", "otherwise"]),
        description=description,
        matches=matches,
    )


def _with_counts(panel: xr.Dataset, book: Rulebook) -> Rulebook:
    """The rulebook, or for a log that has none, one that takes its counts for counts.

    A warning has already asked for their link, and each of them is no suspect ratio.
    """
    if book.rules or VISITED not in panel:
        return book
    signals = {name: panel["signal"].sel(rule=name).values for name in panel["rule"].values}
    counted = [name for name, s in signals.items() if likely_link(s[~np.isnan(s)], True) == "count"]
    return read_rulebook({"rules": {name: {"link": "count"} for name in counted}})


def _doubt(doubt: Doubt) -> tuple[str, str, str]:
    taken = spelt(doubt.taken) if doubt.taken else ""
    return doubt.evidence, taken, joined(map(spelt, doubt.others), "or") if doubt.others else ""


def _first_rows(tables: list[Labelled], layout: Layout, panel: xr.Dataset) -> list[tuple[Any, ...]]:
    """The first cells of the first table of each form."""
    firsts = {(each.form, *each.key_headers.values()): each for each in reversed(tables)}
    chosen = [each for each in tables if any(each is first for first in firsts.values())]
    return [row for each in chosen for row in itertools.islice(_cells(each, layout, panel), _SHOWN)]


def _cells(labelled: Labelled, layout: Layout, panel: xr.Dataset) -> Iterator[tuple[Any, ...]]:
    """Each cell of a table: where it stands, what was written there, and the signal it became."""
    table = labelled.table
    sources: dict[tuple[str | None, str | None], list[str]] = {}
    for use in labelled.measures or labelled.uses:
        sources.setdefault((use.period, use.rule), []).append(use.header)
    for row in range(len(table)):
        keys = {role: column.cell(row) for role, column in labelled.keys.items()}
        entity = layout.entities.get(keys["entity"], keys["entity"])
        for (label, spelling), headers in sources.items():
            if not (label := label or keys.get("period")):
                continue
            cell = {"period": layout.periods[label], "entity": entity}
            written = " / ".join(table.column(header).cell(row) for header in headers[:3])
            spelling = spelling or keys.get("rule")
            names = [layout.rules[spelling]] if spelling else panel["rule"].values.tolist()
            for name in names or [""]:
                signal = panel["signal"].sel(cell | {"rule": name}).item() if name else np.nan
                yield table.position([row]), *cell.values(), name, written, signal


def _first_returns(groups: list[Group], panel: xr.Dataset) -> list[tuple[Any, ...]]:
    """The first returns under obligations, each with its signal under every rule that is due."""
    rows = []
    for group in (group for group in groups if group.kind is RETURNS):
        labelled = group.labelled[0]
        table = labelled.table
        shown = [
            u.header for u in labelled.uses if u.name == "filed_on" or group.context.is_used(u.name)
        ]
        for row in range(min(len(table), _SHOWN // 3)):
            cell = {
                "period": group.periods[labelled.keys["period"].cell(row)],
                "entity": labelled.keys["entity"].cell(row),
            }
            if all(label in panel.get_index(dim) for dim, label in cell.items()):
                own = panel[["signal", "applies"]].sel(cell).to_dataframe()
                written = " / ".join(table.column(header).cell(row) for header in shown)
                for name, signal in own.loc[own["applies"], "signal"].items():
                    rows.append((table.position([row]), *cell.values(), name, written, signal))
    return rows


def _file(labelled: Labelled, form: str) -> dict[str, object]:
    table = labelled.table
    dialect = {name: repr(v) if name == "separator" else v for name, v in table.dialect.items()}
    if lines := table.region.header_lines:
        dialect["headers on"] = spoken_lines(lines, table.unit)
    return {"file": table.name, "form": form, "rows": len(table)} | dialect


def _columns(labelled: Labelled, panel: xr.Dataset) -> Iterator[tuple[str, ...]]:
    table = labelled.table
    if labelled.year in table.headers:
        yield table.name, labelled.year, "year", table.column(labelled.year).cell(0)
    for role, column in labelled.keys.items():
        is_added = column.header == added_header(role) and column.called == role
        yield table.name, tr("(none)") if is_added else column.called, role, column.cell(0)
    variables = {str(name).casefold(): variable for name, variable in panel.data_vars.items()}
    for use in labelled.uses:
        meaning = use.name
        if use.name not in (*ROLES, *HEADERS):
            variable = variables.get(use.name.casefold())
            if variable is not None:
                form = _TEXT if variable.dtype == object else _NUMBER
                dims = ", ".join(trc("heading", str(dim)) for dim in variable.dims)
                meaning = tr(form, name=variable.name, dims=dims)
            elif use.period:  # that period is left out
                continue
        if use.rule:
            meaning = tr("{meaning} of {rule}", meaning=meaning, rule=use.rule)
        if use.period:
            meaning = tr("{meaning} in {label}", meaning=meaning, label=use.period)
        yield table.name, use.header, meaning, table.column(use.header).cell(0)


def _counts(panel: xr.Dataset, book: Rulebook) -> pd.DataFrame:
    signal = panel["signal"].values
    due = panel["applies"].values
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
