"""Where the tables stand in a file: its sheets, its separator and its rows of headers."""

from collections.abc import Mapping
from typing import NamedTuple

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import LINE, ROW, Region, spoken_lines
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.headers import (
    SEARCHED_ROWS,
    Row,
    filled,
    find_headers,
    headers_of,
    likeliest_row,
    score,
)
from rsi_seq.io.read.formats.delimited import TextFile
from rsi_seq.io.read.formats.frames import Frame
from rsi_seq.io.read.formats.sources import Document
from rsi_seq.io.read.formats.workbook import Workbook
from rsi_seq.io.read.layout import Doubt, LeftOut
from rsi_seq.io.read.settings import hint
from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL

_SEPARATORS = ",;\t|"

Rows = Mapping[int, Row]  # by their line in the file


class Found(NamedTuple):
    region: Region
    titles: tuple[str, ...] = ()  # the lines above its headers


def regions_of(document: Document, number: int, context: Context) -> list[Found]:
    """The tables of a file, which is the `number`th that is read."""
    blank = Region(number, document.name, ())
    if isinstance(document, Frame):
        return [Found(_in_frame(document, blank, context))]
    if isinstance(document, TextFile):
        separator, rows = _separator(document, context)
        context.settle("separator", separator)
        return [_under_headers(blank._replace(separator=separator), rows, LINE, context)]
    sheets = _sheets(document, context)
    found = []
    for title, rows in sheets.items():
        name = tr("{name}, sheet {title!r}", name=document.name, title=title)
        region = blank._replace(
            name=name if document.titles[1:] else document.name,
            sheet=title,
            book=document.name if len(sheets) > 1 else "",
        )
        found.append(_under_headers(region, rows, ROW, context))
    return found


def _under_headers(region: Region, rows: Rows, unit: str, context: Context) -> Found:
    """Find the headers among a table's first rows, and note the titles above them."""
    lines = list(rows)
    span, headers = find_headers(list(rows.values()), region.name, context)
    titles = {line: " ".join(" ".join(rows[line]).split()) for line in lines[: span.start]}
    titles = {line: title for line, title in titles.items() if title}
    context.notes.left_out += [
        LeftOut(region.name, spoken_lines([line], unit), title[:60], tr("title"))
        for line, title in titles.items()
    ]
    last = lines[span.stop - 1]
    # In a text file, a header that is in quotes may take several lines.
    breaks = sum(cell.count("\n") for cell in rows[last]) if unit == LINE else 0
    region = region._replace(
        headers=tuple(headers),
        header_lines=tuple(lines[span.start : span.stop]),
        first_line=last + 1 + breaks,
    )
    return Found(region, tuple(titles.values()))


def _separator(file: TextFile, context: Context) -> tuple[str, Rows]:
    """The one that makes the best row of headers, and the first rows under it."""
    kept = context.kept.separator or ""
    candidates = context.flags.separator or file.separator or kept + _SEPARATORS
    found = {candidate: file.first_rows(candidate, SEARCHED_ROWS) for candidate in candidates}

    def merit(candidate: str) -> tuple[int, int]:
        rows = list(found[candidate].values())
        row = rows[likeliest_row(rows, context)]
        return score(row, context), filled(row)

    best = max(found, key=merit)
    return best, found[best]


def _in_frame(frame: Frame, region: Region, context: Context) -> Region:
    """A coded column is read by its labels, but a signal by its codes, whatever they are called."""
    headers = headers_of(frame.header_rows(), context)
    labelled = []
    for position, (name, _) in enumerate(headers):
        words = {label.casefold() for label in frame.labels_used(position)}
        is_value = context.role_of(name) not in (*CELL, None) or context.rule_named(name)
        if words and (not is_value or words <= {*vocabulary.ANSWERS, *vocabulary.MISSING}):
            labelled.append(position)
    return region._replace(headers=tuple(headers), labelled=tuple(labelled))


def _sheets(book: Workbook, context: Context) -> dict[str, Rows]:
    """The first rows of the sheets that were asked for, or else of the likeliest."""
    asked = _asked_for(book, context)
    opened = asked if context.flags.sheet else list(dict.fromkeys([*book.visible, *asked]))
    heads = {title: rows for title in opened if (rows := book.first_rows(title, SEARCHED_ROWS))}
    chosen = [title for title in asked if title in heads]
    if not context.flags.sheet and heads:
        likeliest = _likeliest(heads, context)
        _note_choice(book, chosen, likeliest, list(heads), context)
        chosen = chosen or likeliest
    if not chosen:
        raise RsiError(tr("{name} is empty.", name=book.name))
    if book.titles[1:]:
        context.settle("sheet", chosen)
    context.notes.left_out += [
        LeftOut(book.name, tr("sheet"), title, tr("not read"))
        for title in book.titles
        if title not in chosen
    ]
    return {title: heads[title] for title in chosen}


def _asked_for(book: Workbook, context: Context) -> list[str]:
    """A sheet that a flag names must be there. One that was kept may have gone."""
    known = {vocabulary.key(title): title for title in book.titles}
    absent = [title for title in context.options.sheet if vocabulary.key(title) not in known]
    if absent and context.flags.sheet:
        raise RsiError(
            tr(
                "{name} has no sheet {title!r}. {nearest}",
                name=book.name,
                title=absent[0],
                nearest=suggestion(absent[0], book.titles),
            )
        )
    if absent:
        context.notes.warn(
            tr(
                "{name} no longer has the sheet(s) {absent}. It has {titles}.",
                name=book.name,
                absent=listing(absent),
                titles=listing(book.titles),
            )
        )
    return [known[vocabulary.key(title)] for title in context.options.sheet if title not in absent]


def _likeliest(heads: Mapping[str, Rows], context: Context) -> list[str]:
    """The sheets with the most recognisable headers, and those that are named for a rule."""
    if len(heads) == 1:
        return list(heads)
    scores = {t: max(score(row, context) for row in rows.values()) for t, rows in heads.items()}
    best = max(scores.values())
    return [t for t in heads if scores[t] == best or (scores[t] > 2 and context.rule_named(t))]


def _note_choice(
    book: Workbook, kept: list[str], likeliest: list[str], titles: list[str], context: Context
) -> None:
    """Say which sheets were chosen, or which new one looks like those that were kept."""
    chosen = kept or likeliest
    others = [title for title in (likeliest if kept else titles) if title not in chosen]
    if not others and (kept or len(titles) == 1):
        return
    fields = {"name": book.name, "chosen": listing(chosen), "hint": hint("sheet", "NAME")}
    evidence = (
        tr(
            "{name}: read the sheet(s) {chosen} and skipped {others}. Choose with {hint}.",
            others=listing(others),
            **fields,
        )
        if others
        else tr("{name}: read the sheet(s) {chosen}. Choose with {hint}.", **fields)
    )
    alone = tuple({"sheet": [title]} for title in titles if [title] != chosen)
    context.notes.doubt(Doubt(evidence, {"sheet": chosen}, alone), ("sheets", *chosen))
