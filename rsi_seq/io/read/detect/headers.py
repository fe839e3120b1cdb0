"""Find the headers, on one row or several, below whatever titles a table has."""

import itertools
import re
from collections.abc import Mapping, Sequence

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Header
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.parse.notations import read_cell
from rsi_seq.io.read.parse.spellings import Part, is_calendar, parse, within_year
from rsi_seq.io.read.settings import MAX_COLUMNS, check_limit
from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL

SEARCHED_ROWS = 100
MOST_LEVELS = 4  # rows that one header may take
_LONGEST_STEP = 10  # years from one column's period to the next

Row = Sequence[str]


def surest(ranks: Mapping[str, float]) -> list[str]:
    """The headers of the lowest rank."""
    return [header for header, rank in ranks.items() if rank == min(ranks.values())]


def score(row: Row, context: Context) -> int:
    """How many kinds of header a row has. A row of data has none, or one by chance."""
    cells = [cell for cell in map(vocabulary.clean, row) if cell]
    kinds = {_kind(cell, context) for cell in cells} - {None} if len(cells) > 1 else set()
    if not kinds:
        return 2 if _has_periods_across(row, cells) else 0
    across = "period" not in kinds and sum(map(is_calendar, cells)) > 1
    return len(kinds) + across + 2 * len(kinds & {"entity", *context.own_roles})


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def likeliest_row(rows: Sequence[Row], context: Context) -> int:
    """The one most like headers. With nothing to go by, the first of the fullest."""
    scores = [score(row, context) for row in rows]
    if max(scores) < 2:
        scores = [filled(row) + _has_blank_corner(row, rows[n + 1 :]) for n, row in enumerate(rows)]
    return scores.index(max(scores))


def _has_blank_corner(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row is words alone, with none over the first cell of the next row."""
    if not below or filled(row) < 2 or _start(row) <= _start(below[0]):
        return False
    return not any(is_value(cell) for cell in row if cell.strip())


def _start(row: Row) -> int:
    """The position of a row's first cell that holds anything."""
    return next((n for n, cell in enumerate(row) if cell.strip()), len(row))


def find_headers(
    rows: Sequence[Row], table: str, context: Context, top: int | None = None
) -> tuple[range, list[Header]]:
    """Which of a table's first rows are its headers, and what they call each column.

    `top` is one of those rows, if one is known.
    """
    top = likeliest_row(rows, context) if top is None else top
    check_limit(len(rows[top]), MAX_COLUMNS, tr("columns"), table, tr("Give it in long form."))
    block = [rows[top]]
    for row in rows[top + 1 : top + MOST_LEVELS]:
        if not _continues(block, row, context):
            break
        block.append(row)
    while top and len(block) < MOST_LEVELS and _is_band(rows[top - 1], block, context):
        top -= 1
        block.insert(0, rows[top])
    return range(top, top + len(block)), headers_of(block, context)


def headers_of(block: Sequence[Row], context: Context) -> list[Header]:
    """Each column's header. A column that has none is named by its position."""
    headers: list[Header] = []
    columns = _columns(block)
    _spread([cells for cells in columns if any(cells)], context)  # a band runs over a spacer
    for position, parts in enumerate(columns, start=1):
        name = " ".join(filter(None, parts)) or f"column {position}"
        if parts == ["%"] and headers and columns.count(parts) > 1:
            name = f"{headers[-1].name} %"  # the rate of the count on its left
        headers.append(Header(name, tuple(parts) if filled(parts) > 1 else ()))
    return headers


def _has_periods_across(row: Row, cells: list[str]) -> bool:
    """Whether a row is some labels, or none, and then periods that follow one another."""
    periods = list(itertools.dropwhile(lambda cell: not is_calendar(cell), cells))
    if len(periods) < 2 or not all(map(is_calendar, periods)):
        return False
    if len(periods) == len(cells):
        return not row[0].strip()
    years = [found.year for found in map(parse, periods) if isinstance(found, Part)]
    steps = [abs(later - earlier) for earlier, later in itertools.pairwise(years)]
    return len({*periods}) == len(periods) and max(steps, default=0) <= _LONGEST_STEP


def _kind(cell: str, context: Context) -> str | None:
    is_named = context.is_used(cell) or context.rule_named(cell)
    return context.role_of(cell) or ("named" if is_named else None)


def _columns(block: Sequence[Row]) -> list[list[str]]:
    """Each column's cells, on one line each. A cell that is merged downwards counts once."""
    columns = []
    for position in range(max(map(len, block))):
        cells = [
            " ".join(vocabulary.clean("".join(row[position : position + 1])).split())
            for row in block
        ]
        cells = ["" if cell.startswith("Unnamed: ") else cell for cell in cells]
        columns.append(["" if cell in cells[:n] else cell for n, cell in enumerate(cells)])
    return columns


def _spread(columns: list[list[str]], context: Context) -> None:
    """Give a band's label to the columns on its right that have none, as merging shows it."""
    lowest = [next(filter(None, reversed(cells)), "") for cells in columns]
    keys = {cell for cell in lowest if _is_key(cell, context) and lowest.count(cell) == 1}
    for cells, own in zip(columns, lowest, strict=True):
        if own in keys:
            cells[:] = [*("" for _ in cells[1:]), own]
    for level in range(len(columns[0]) - 1 if columns else 0):
        starts = [n for n, cells in enumerate(columns) if cells[level] and any(cells[level + 1 :])]
        banded = [cells[level + 1 :] for cells in columns[starts[0] : starts[-1]]] if starts else []
        for n, (left, cells) in enumerate(itertools.pairwise(columns), start=1):
            below = cells[level + 1 :]
            is_under = left[level] and any(left[level + 1 :]) and left[:level] == cells[:level]
            if cells[level] or not (is_under and any(below)) or cells[-1] in keys:
                continue
            # After the last band there may be columns that belong to none.
            if (
                n < starts[-1]
                or not banded
                or below in banded
                or within_year(cells[-1])
                or cells[-1].isdecimal()
            ):
                cells[level] = left[level]


def _is_key(cell: str, context: Context) -> bool:
    return context.role_of(cell) in CELL


def _continues(block: list[Row], row: Row, context: Context) -> bool:
    """Whether the row below some headers is more of them: words, with no entity beside them."""
    columns = _columns([*block, row])
    above = [" ".join(filter(None, cells[:-1])) for cells in columns]
    new = {n: cells[-1] for n, cells in enumerate(columns) if cells[-1]}
    if new and all(_is_key(cell, context) and not above[n] for n, cell in new.items()):
        return True  # as pandas writes the name of its index
    keys = {n for n, name in enumerate(above) if _is_key(name, context)}
    is_banded = any(not above[n] or above.count(above[n]) > 1 for n in new)
    if len(new) < 2 or keys & new.keys() or not (keys or (is_banded and 0 not in new)):
        return False
    values = [cell for cell in new.values() if is_value(cell)]
    if not values or (is_banded and len(values) < len(new) and all(map(_is_count, values))):
        return True
    # Quarters or months by number, under their years.
    is_numbered = all(cell.isdecimal() and 0 < int(cell) <= 53 for cell in values)
    return is_banded and is_numbered and any(map(is_calendar, above))


def is_value(cell: str) -> bool:
    """Whether a cell could be data. A year could not, nor could '(n)', though it looks a flag."""
    is_number = read_cell(cell).readings and not re.fullmatch(r"[(\[]\D*[)\]]", cell)
    return bool(is_number or cell.casefold() in vocabulary.MISSING) and not is_calendar(cell)


def _is_count(cell: str) -> bool:
    return bool(vocabulary.COUNT.search(vocabulary.plain(cell)))


def _is_band(row: Row, block: list[Row], context: Context) -> bool:
    """Whether the row above some headers says what they leave open, as a title does not."""
    labels = {n: cell for n, cell in enumerate(map(vocabulary.clean, row)) if cell}
    names = [header.name for header in headers_of(block, context)]
    if len({name.casefold() for name in names}) < len(names) or list(block[0]).count("%") > 1:
        return len(labels) > 1
    lacking = [n for n, name in enumerate(names) if not Header(name).is_named]
    if any(_is_key(labels.get(n, ""), context) for n in lacking) and len(labels) > 1:
        return True
    cells = [cell for row in block for cell in row]
    if "period" in context.options.assume or any(map(is_calendar, cells)):
        return False
    periods = [cell for cell in labels.values() if not _is_key(cell, context)]
    is_dated = any(context.role_of(cell) == "period" for cell in cells)
    return (
        not is_dated
        and max(labels, default=0) > min(map(_start, block))
        and bool(periods)
        and all(
            is_calendar(cell) and (isinstance(parse(cell), Part) or periods[1:]) for cell in periods
        )
    )
