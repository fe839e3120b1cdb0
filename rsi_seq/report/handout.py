"""An audit list as a workbook: a sheet to hand to inspectors, and one with every figure."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.audit.holding_out import to_visit
from rsi_seq.analysis.audit.outcomes import sheet_headers
from rsi_seq.analysis.audit.scores import until
from rsi_seq.analysis.groups import NAME, attributes, office_among, with_identities
from rsi_seq.errors import RsiError
from rsi_seq.io import export
from rsi_seq.io.atomic import StrPath, replacing
from rsi_seq.language import heading, localised, period_label, tr, translatable
from rsi_seq.progress import working
from rsi_seq.report.cases import check_cases
from rsi_seq.tracking import results

_A4 = 9  # in Excel's list of papers
_LINE = 15  # the height of a line of text, in points
_TALLEST = 409  # row that Excel allows, in points
_CELL = {"border": 1, "border_color": "#b8c0c8", "valign": "top", "text_wrap": True}
_TEXT = {"align": "left", "indent": 1}
_HEADER = _CELL | {"bold": True, "bg_color": "#e4e8ec", "valign": "vcenter"}
_TO_FILL = {"bg_color": "#fffbe6"}
_AMOUNT = {"num_format": "#,##0"}


class _Column(NamedTuple):
    """One column of the sheet to hand out."""

    header: str
    values: Any  # by case, or None if the inspector fills it in
    width: int  # in characters, or 0 to hide it
    style: dict[str, Any] = {}  # noqa: RUF012


@localised
@working(translatable("Writing"))
def write_list(
    result: xr.Dataset, cases: pd.DataFrame, path: StrPath, *, language: str | None = None
) -> None:
    """Write an audit list as a workbook that is ready to print and hand out.

    The first sheet has each case's name, identifier, office, amount at stake and reason, and empty
    columns for what the audit finds. Once they are filled in, `audit` and `evaluate` take the file
    as `outcomes`. The second sheet has every column of `cases`, and a third the list's notes.
    Cases that are held out are on the second sheet alone.

    Args:
        result: The result from which the list was drawn. It gives the offices and the currency.
        cases: What `audit` returned, or some of its rows. The reasons are written as they are, so
            draw the list in the workbook's language.
        path: The file to write, ending in .xlsx.
        language: That of the headers, such as "fr".

    Raises:
        RsiError: The path is not that of a workbook, was read as an input or cannot be written, or
            the cases are not a list of this result.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate(entities=100)[0], rsi.scenario_rulebook())
        >>> rsi.write_list(result, rsi.audit(result, 10), "list.xlsx")
    """
    if Path(path).suffix.lower() != ".xlsx":
        raise RsiError(
            tr(
                "A list to hand out is a workbook, so end '{path}' in .xlsx. For other formats, "
                "use write_table.",
                path=path,
            )
        )
    results.check_result(result)
    check_cases(result, cases, also=("reason", "period"))
    detail = export.as_frame(cases)
    export.check_fits_a_sheet(detail, path)
    period = cases["period"].iloc[0] if len(cases) else result["period"].values[-1]
    cases = to_visit(cases)
    columns = _columns(until(result, period), cases)
    with replacing(path) as draft, export.workbook(draft) as book:
        sheet = book.add_worksheet(tr("List {period}", period=period_label(period))[:31])
        _fill(book, sheet, columns, len(cases))
        _lay_out_pages(sheet, columns, cases, period)
        export.add_sheet(book, detail, tr("Detail"))
        if notes := cases.attrs.get("notes"):
            sheet = book.add_worksheet(tr("Notes"))
            column = _Column("", notes, 100)
            sheet.set_column(0, 0, column.width)
            style = book.add_format({"text_wrap": True, "valign": "top"})
            for row, note in enumerate(notes):
                export.write_cell(sheet, row, 0, note, style)
                sheet.set_row(row, _height([note], [column]))


def _columns(result: xr.Dataset, cases: pd.DataFrame) -> list[_Column]:
    """Those that would be empty are left out, except the inspector's.

    The period and the inclusion probability are hidden. They stay with their row if it is sorted
    or copied, since an outcome cannot be judged without them.
    """
    headers = sheet_headers()
    currency = results.rulebook_of(result).currency
    office = cases.attrs.get("by") or office_among(attributes(result))
    known = with_identities(cases, result, office)
    columns = [_Column(heading("rank"), cases["rank"], 6, {"align": "center"})]
    if NAME in known:
        columns.append(_Column(heading(NAME), known[NAME], 24))
    columns.append(_Column(headers["entity"], cases["entity"], 13, {"num_format": "@"}))
    if office and office != NAME:
        header = heading(office) if office == "office" else office
        columns.append(_Column(header, known[office], 14))
    if cases["at_stake"].notna().any():
        header = heading("at_stake") + (f" ({currency})" if currency else "")
        largest = cases["at_stake"].abs().max()
        width = max(14, math.ceil(len(f"{largest:,.0f}") * 1.1))
        style = _AMOUNT if largest >= 100 else {"num_format": "0.00"}
        columns.append(_Column(header, cases["at_stake"], width, style))
    return [
        *columns,
        _Column(heading("reason"), cases["reason"], 80, _TEXT),
        _Column(headers["outcome"], None, 11, _TO_FILL),
        _Column(headers["amount_found"], None, 14, _TO_FILL | _AMOUNT),
        _Column(headers["remarks"], None, 18, _TO_FILL),
        _Column(headers["period"], cases["period"], 0),
        _Column(headers["inclusion_probability"], cases["inclusion_probability"], 0),
    ]


def _fill(book: Any, sheet: Any, columns: list[_Column], count: int) -> None:
    """The headers are on the first row, so that any program can read the sheet as a table."""
    header_style = book.add_format(_HEADER)
    for position, column in enumerate(columns):
        style = book.add_format(_CELL | column.style)
        sheet.set_column(
            position, position, column.width or None, None, {"hidden": not column.width}
        )
        export.write_cell(sheet, 0, position, column.header, header_style)
        values = [None] * count if column.values is None else export.exact(column.values)
        for row, value in enumerate(values, start=1):
            export.write_cell(sheet, row, position, value, style)
    # A spreadsheet does not always fit a row to its text, so each is given its height.
    shown = [column for column in columns if column.width]
    sheet.set_row(0, _height([column.header for column in shown], shown))
    texts = [
        column for column in shown if column.values is not None and column.values.dtype.kind == "O"
    ]
    for row, cells in enumerate(zip(*(column.values for column in texts), strict=True), start=1):
        sheet.set_row(row, _height(cells, texts))
    outcome = next(n for n, column in enumerate(columns) if column.values is None)
    choices = {
        "validate": "list",
        "source": [tr("yes"), tr("no")],
        "input_message": tr("Did the audit find anything? Leave it empty until the audit is done."),
        "show_error": False,  # an amount, or 1 or 0, is an outcome too
    }
    sheet.data_validation(1, outcome, max(count, 1), outcome, choices)
    sheet.autofilter(0, 0, count, len(columns) - 1)
    sheet.freeze_panes(1, 0)


def _height(cells: Sequence[object], columns: list[_Column]) -> int:
    """The height of a row whose text wraps in these columns."""
    pairs = zip(cells, columns, strict=True)
    lines = max(len(textwrap.wrap(str(cell), column.width)) for cell, column in pairs)
    return min(_LINE * lines + 4, _TALLEST)


def _lay_out_pages(sheet: Any, columns: list[_Column], cases: pd.DataFrame, period: str) -> None:
    """A4 across, one page wide, with the headers on each. Each group starts a page."""
    title = tr("Audit list, {period}", period=period_label(period))
    caution = tr("A score says where to look first. It is not a finding.")
    sheet.set_landscape()
    sheet.set_paper(_A4)
    sheet.set_margins(left=0.4, right=0.4, top=0.8, bottom=0.7)
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    if "group" in cases:
        groups = cases["group"].to_numpy()
        sheet.set_h_pagebreaks((np.flatnonzero(groups[1:] != groups[:-1]) + 2).tolist())
    sheet.print_area(0, 0, len(cases), sum(column.width > 0 for column in columns) - 1)
    # In these two, & starts a code: the left or right part, bold, the page and the page count.
    sheet.set_header(f"&L&14&B{title.replace('&', '&&')}")
    sheet.set_footer(f"&L{caution.replace('&', '&&')}&R&P / &N")
