"""Tables that stand one under another on one sheet, each with its own title and headers."""

import itertools
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsi_seq.errors import listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.steps import after
from rsi_seq.io.read.columnar import Header, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.headers import MOST_LEVELS, find_headers, is_value, score
from rsi_seq.io.read.layout import Block, LeftOut
from rsi_seq.language import tr

_NUMBERING = re.compile(
    r"(?i)^((table|tableau|tabla|cuadro|tabela|quadro|tabelle|panel|part)\s*([\d.]+[a-z]?|[a-z])\b"
    r"[\s:.)–—-]*|\(?(\d{1,2}|[a-z])[.)]\s+)"
)


class _Head(NamedTuple):
    """The rows that open a table: its titles, from `top`, and then its headers, until `body`."""

    top: int
    body: int
    titles: tuple[str, ...]
    headers: tuple[Header, ...]


def blocks_of(table: Table, titles: tuple[str, ...], context: Context) -> list[Table]:
    """The table itself, unless more headers stand among its rows. `titles` are the first's."""
    if not table.region.header_lines or not len(table):
        return [table]
    counts = table.filled_counts()
    heads = [_Head(0, 0, titles, table.region.headers)]
    for row in _header_rows(table, counts, context):
        if row >= heads[-1].body:
            heads.append(_head_at(row, table, counts, heads, context))
    if all(not head.titles and head.headers == heads[0].headers for head in heads[1:]):
        return [table]  # at most, a printed page repeats its headers
    blocks = []
    names = _names([head.titles for head in heads])
    stops = [*(head.top for head in heads[1:]), len(table)]
    for head, name, stop in zip(heads, names, stops, strict=True):
        if head.body:
            where = table.position(range(head.top, head.body))
            label = " ".join(head.titles)[:60]
            context.notes.left_out.append(LeftOut(table.name, where, label, tr("title")))
        called = tr("{name}, table {title!r}", name=table.name, title=name) if name else table.name
        if counts[head.body : stop].any():
            block = Block(head.body, stop, head.headers, called, (name, *table.titles))
            blocks.append(after(table, block))
    context.notes.warn(
        tr(
            "{table} holds {count:,} tables, one under another: {titles}.",
            table=table.name,
            count=len(blocks),
            titles=listing(block.titles[0] or block.position([0]) for block in blocks),
        ),
        "blocks",
    )
    return blocks or [table]


def _header_rows(table: Table, counts: NDArray[np.int32], context: Context) -> list[int]:
    """The rows that repeat the first header, or that follow a break and are headers too."""
    first = next((column for column in table.columns if column.filled.any()), table.columns[0])
    own = first.parts[-1] if first.parts and first.parts[-1] else first.header
    spellings = pa.array([own, own.upper(), own.lower(), own.title()])
    repeats = pc.is_in(first.text, spellings).to_numpy()
    follows_break = np.zeros(len(table), dtype=bool)
    follows_break[1:] = (counts[:-1] <= 1) | (np.diff(table.lines) > 1)
    found = []
    for row in np.flatnonzero((repeats | follows_break) & (counts > 1)).tolist():
        corner = first.cell(row)
        if corner and not repeats[row] and not context.role_of(corner):
            continue
        cells = _cells(table, row)
        if not any(map(is_value, filter(None, cells))) and (
            repeats[row] or score(cells, context) >= 2
        ):
            found.append(row)
    return found


def _head_at(
    row: int, table: Table, counts: NDArray[np.int32], earlier: list[_Head], context: Context
) -> _Head:
    """The titles and headers round a row of headers."""
    floor = earlier[-1].body
    start = row
    while start > max(floor, row - MOST_LEVELS) and _may_be_band(table, start - 1, counts):
        start -= 1
    rows = [_cells(table, n) for n in range(start, min(row + MOST_LEVELS, len(table)))]
    span, headers = find_headers(rows, table.name, context, top=row - start)
    first = start + span.start
    titles = _title_rows(first, floor, table, counts, is_expected=bool(earlier[0].titles))
    texts = tuple(table.texts(n)[0] for n in titles)
    return _Head(min(titles, default=first), start + span.stop, texts, tuple(headers))


def _may_be_band(table: Table, row: int, counts: NDArray[np.int32]) -> bool:
    return bool(counts[row]) and not any(map(is_value, table.texts(row)))


def _title_rows(
    first: int, floor: int, table: Table, counts: NDArray[np.int32], is_expected: bool
) -> list[int]:
    """The lone cells above some headers.

    Those after a blank row are titles. With no blank row they may be silent entities of the table
    above, so only the last is taken, and only if the first table has a title too.
    """
    lone = list(itertools.takewhile(lambda n: counts[n] <= 1, range(first - 1, floor - 1, -1)))
    rows: list[int] = []
    for row in filter(lambda n: counts[n], lone):
        rows.insert(0, row)
        if row > floor and (not counts[row - 1] or table.lines[row] - table.lines[row - 1] > 1):
            return rows
    return rows[-1:] if is_expected else []


def _names(titles: list[tuple[str, ...]]) -> list[str]:
    """What each table is called: those of its titles that the others do not share."""
    bare = [[_NUMBERING.sub("", title).strip(" :") for title in own] for own in titles]
    depth = max(map(len, bare[1:]))  # the first may also have the whole sheet's title
    bare = [own[-depth:] if depth else [] for own in bare]
    shared = set.intersection(*({*map(vocabulary.key, own)} for own in bare))
    return [" ".join(t for t in own if t and vocabulary.key(t) not in shared) for own in bare]


def _cells(table: Table, row: int) -> list[str]:
    return [column.cell(row) for column in table.columns]
