"""Files that are not what their names say, what workbooks hide, and tables from databases."""

import io
import struct
import zipfile

import duckdb
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlsxwriter
import xlwt
from numpy import nan
from odf import opendocument, table, text

from rsi_seq.io.read.reader import read_panel
from tests.io.read.tables import book, cells, holds, quietly, refused, says, warned, write

FRAME = pd.DataFrame(
    {"period": 2023, "entity": ["007", "Café"], "rule": "vat", "signal": [0.98, nan]}
)
CELLS = "2023 007 vat 0.98; 2023 Café vat nan"
PAGE = """<!DOCTYPE html><meta charset="{}"><style>td {{ color: red }}</style>
<table><tr><td>Report<td>today</table>
<TABLE><thead><tr><th rowspan=2>Firm<th colspan=2>2023<tr><th>vat<th>cit</thead>
<tr><td>007<td x:num="0.98">1<td>0,5<sup>1</sup>
<tr><td>Caf&eacute;<br>Lomé<td>&nbsp;<td>1</TABLE>"""
XML = """<?xml version="1.0" encoding="{}"?><?mso-application progid="Excel.Sheet"?>
<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"
 xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet"><Worksheet ss:Name="2023"><Table>
<Row ss:Index="2"><Cell><Data>Firm</Data></Cell>
<Cell><Data>vat</Data></Cell>
<Cell><Data>cit</Data></Cell></Row>
<Row><Cell><Data>007</Data></Cell>
<Cell><Data ss:Type="Number">0.980</Data></Cell>
<Cell><Data>0,5</Data></Cell></Row>
<Row><Cell><Data>Café Lomé</Data></Cell>
<Cell ss:Index="3"><Data ss:Type="Number">1</Data></Cell></Row>
</Table></Worksheet></Workbook>"""
ARCHIVE = (
    'MIME-Version: 1.0\nContent-Type: multipart/related; boundary="b"\n\n--b\nContent-Type: '
    "text/html\n\n" + PAGE + "\n--b--\n"
)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp850"])
@pytest.mark.parametrize("markup", [PAGE, XML, ARCHIVE], ids=["html", "xml", "mime"])
def test_markup_under_the_name_xls(tmp_path, markup, encoding):
    encoding = "cp850" if markup is ARCHIVE else encoding
    panel = read_panel(write(tmp_path, markup.format(encoding), "r.xls", encoding))
    holds(
        panel,
        period=["2023"],
        entity=["007", "Café Lomé"],
        rule=["vat", "cit"],
        signal=[0.98, 0.5, nan, 1],
    )


def test_xml_that_is_cut_short_or_defines_entities_is_refused(tmp_path):
    says(refused(write(tmp_path, XML.format("utf-8")[:-30], "r.xls")), "damaged XML")
    markup = XML.format("utf-8").replace("<Workbook", '<!DOCTYPE a [<!ENTITY b "c">]><Workbook')
    says(refused(write(tmp_path, markup, "r.xls")), "damaged XML")


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
@pytest.mark.parametrize("at", [4, 10, 12, 14, 22], ids=["version", "time", "date", "crc", "size"])
def test_a_zip_whose_headers_disagree(tmp_path, suffix, at):
    FRAME.to_excel(path := tmp_path / f"r.{suffix}", index=False)
    data = bytearray(path.read_bytes())
    for part in zipfile.ZipFile(io.BytesIO(data)).infolist():
        struct.pack_into("<H", data, part.header_offset + at, 33)
    path.write_bytes(data)
    assert cells(quietly(path)) == CELLS


def sheets(path, **tables):
    with xlsxwriter.Workbook(path) as workbook:
        for title, rows in tables.items():
            sheet = workbook.add_worksheet(title)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def test_a_sheet_for_each_rule_region_or_month(tmp_path):
    path, one, other = (
        tmp_path / "r.xlsx",
        [["Firm", "Rate"], ["A", 0.5]],
        [["Firm", "Rate"], ["B", 1]],
    )
    both = {"VAT 2023": one, "Wages 2023": one}
    holds(read_panel(sheets(path, **both)), period=["2023"], rule=["VAT", "Wages"])
    holds(read_panel(path, duplicates="sum"), rule=["VAT", "Wages"])
    holds(read_panel(path, book(vat={})), rule=["vat", "Wages"])
    year = {"assume": {"period": "2023"}}
    holds(
        warned("parts of one rule", sheets(path, North=one, South=other), **year), rule=["signal"]
    )
    holds(read_panel(path, book(north={}, south={}), **year), rule=["north", "south"])
    holds(
        read_panel(sheets(path, Jan=one, Feb=one), **year),
        period=["2023-01", "2023-02"],
        rule=["signal"],
    )


def test_a_formula_that_was_never_calculated_is_not_zero(tmp_path):
    rows = [["year", "firm", "rate"], [2023, "A", 0], [2023, "B", "=1/2"]]
    holds(
        warned("never calculated, first C3", sheets(tmp_path / "r.xlsx", a=rows)), signal=[0, nan]
    )
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    workbook.save(tmp_path / "r.xlsx")
    holds(warned("never calculated, first C3", tmp_path / "r.xlsx"), signal=[0, nan])
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        sheet.write_formula("C2", "=1/4", None, 0.25)
    holds(warned("may never have been calculated, first C3", tmp_path / "r.xlsx"), signal=[0.25, 0])


def test_an_error_cell_in_xls(tmp_path):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("a")
    for column, values in enumerate([("year", 2023), ("firm", "A"), ("rate",)]):
        for row, value in enumerate(values):
            sheet.write(row, column, value)
    sheet.row(1).set_cell_error(2, "#DIV/0!")
    workbook.save(tmp_path / "r.xls")
    holds(warned("an error.* first C2", tmp_path / "r.xls"), signal=[nan])


def test_merged_cells_in_ods(tmp_path):
    document, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="a")
    sheet.addElement(blank := table.TableRow(numberrowsrepeated=2))
    blank.addElement(table.TableCell())
    for row in (["firm", "rule", "2023"], ["A", "vat", "0.5"], [None, "cit", "1"]):
        sheet.addElement(line := table.TableRow())
        line.addElement(table.TableCell(numbercolumnsrepeated=2))
        for value in row:
            cell = table.TableCell(valuetype="string", numberrowsspanned=2 if value == "A" else 1)
            cell.addElement(text.P(text=value))
            line.addElement(cell if value else table.CoveredTableCell())
    document.spreadsheet.addElement(sheet)
    document.save(tmp_path / "r.ods")
    holds(quietly(tmp_path / "r.ods"), entity=["A"], signal=[0.5, 1])


@pytest.mark.parametrize("kind", [114, 118, "sav"])
def test_stata_and_spss(tmp_path, kind):
    path = tmp_path / "r.dat"
    frame = FRAME.assign(rule=1, signal=FRAME["signal"].astype("f4" if kind != "sav" else "f8"))
    labels = {"rule": {1: "vat"}, "filed": {0: "Late", 1: "On time"}}
    for data in (frame, frame.drop(columns=["rule", "signal"]).assign(filed=[1, 0])):
        own = {name: labels[name] for name in labels if name in data}
        if kind == "sav":
            pyreadstat.write_sav(data, path, variable_value_labels=own)
        else:
            data.to_stata(path, version=kind, write_index=False, value_labels=own)
        panel = quietly(path, book(filed={"link": "binary"}) if "filed" in data else None)
        holds(
            panel,
            period=["2023"],
            entity=["007", "Café"],
            rule=["filed" if "filed" in data else "vat"],
        )
        holds(panel, signal=[1, 0] if "filed" in data else [0.98, nan])
    path.write_bytes(path.read_bytes()[:200])
    says(refused(path), "damaged")


def test_tables_from_databases():
    arrow = pa.Table.from_pandas(FRAME)
    polars = pl.from_arrow(arrow).with_columns(pl.col("rule").cast(pl.Categorical))
    relation = (
        duckdb.connect()
        .from_arrow(arrow)
        .select("period, entity, rule, signal::decimal(4, 2) signal")
    )
    for source in (arrow, polars, polars.lazy(), relation, [arrow[:1], polars[1:]]):
        assert cells(quietly(source)) == CELLS
    says(refused(polars["signal"]), "not a table")


@pytest.mark.parametrize("header", ["zone", "rule"])
def test_stata_labels_may_repeat(tmp_path, header):
    frame = pd.DataFrame({"year": 2023, "firm": ["A", "B", "C"], header: [1, 2, 3], "rate": 0.5})
    labels = {header: {1: "vat", 2: "cit", 3: "vat"}}
    frame.to_stata(tmp_path / "r.dta", write_index=False, value_labels=labels)
    panel = quietly(tmp_path / "r.dta")
    holds(panel, **{header: ["vat", "cit", "vat"] if header == "zone" else ["vat", "cit"]})


@pytest.mark.parametrize("encoding", ["macintosh", "mac-roman", "latin-1", "cp1252"])
def test_spss_takes_any_name_of_an_encoding(tmp_path, encoding):
    pyreadstat.write_sav(FRAME.assign(entity=["007", "CXfe"]), path := tmp_path / "r.sav")
    path.write_bytes(path.read_bytes().replace(b"CXfe", "Céfe".encode(encoding)))
    holds(quietly(path, encoding=encoding), entity=["007", "Céfe"])
    says(refused(path), "--encoding")


def test_parquet_with_lists_records_and_narrow_floats(tmp_path):
    import pyarrow.parquet

    extra = {"tags": [["a", "b"], []], "address": [{"town": "Kara"}, None]}
    data = pa.Table.from_pandas(FRAME.astype({"signal": "f4"}).assign(**extra))
    pyarrow.parquet.write_table(data, tmp_path / "r.parquet")
    for source in (tmp_path / "r.parquet", data, data.to_pandas(types_mapper=pd.ArrowDtype)):
        holds(quietly(source, ignore=list(extra)), signal=[0.98, nan])
        assert "Kara" in quietly(source)["address"].values[0]


def formatted(path, rows, percent=(), hidden=()):
    """A workbook with some cells shown as percentages, and some rows hidden."""
    if path.suffix == ".xls":
        workbook = xlwt.Workbook()
        sheet = workbook.add_sheet("a")
        for row, values in enumerate(rows):
            sheet.row(row).hidden = row in hidden
            for column, value in enumerate(values):
                style = xlwt.easyxf(num_format_str="0.0%" if value in percent else "General")
                sheet.write(row, column, value, style)
        workbook.save(path)
        return path
    if path.suffix == ".xlsx":
        workbook = openpyxl.Workbook()
        for row, values in enumerate(rows):
            workbook.active.append(values)
            workbook.active.row_dimensions[row + 1].hidden = row in hidden
            for cell in workbook.active[row + 1]:
                cell.number_format = "0.0%" if cell.value in percent else "General"
        workbook.save(path)
        return path
    document = opendocument.OpenDocumentSpreadsheet()
    sheet = table.Table(name="a")
    for row, values in enumerate(rows):
        sheet.addElement(
            line := table.TableRow(visibility="collapse" if row in hidden else "visible")
        )
        for value in values:
            kind = "percentage" if value in percent else "float"
            typed = (
                {"valuetype": "string"}
                if isinstance(value, str)
                else {"valuetype": kind, "value": value}
            )
            line.addElement(cell := table.TableCell(**typed))
            cell.addElement(text.P(text=str(value)))
    document.spreadsheet.addElement(sheet)
    document.save(path)
    return path


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
@pytest.mark.parametrize("percent", [None, True])
def test_a_percent_cell_keeps_its_scale_beside_a_bound(tmp_path, suffix, percent):
    rows = [["year", "firm", "rate (%)"], [2023, "A", 0.83], [2023, "B", "<5%"], [2023, "C", 0.01]]
    path = formatted(tmp_path / f"r.{suffix}", rows, percent=[0.83, 0.01])
    holds(warned("its bound", path, percent=percent), signal=[0.83, 0.05, 0.01])


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_hidden_rows_are_read_aloud(tmp_path, suffix):
    rows = [["year", "firm", "rate"], [2023, "A", 0.5], [2023, "B", 0.25], [2023, "C", 1.0]]
    path = formatted(tmp_path / f"r.{suffix}", rows, hidden=[2])
    holds(warned("1 row.* hidden.* first row 3", path), signal=[0.5, 0.25, 1])
