"""Workbooks, Parquet, NetCDF, DataFrames, and the published data."""

import datetime

import numpy as np
import pandas as pd
import pyarrow.csv
import pytest
import xarray as xr
import xlsxwriter
import xlwt
from numpy import nan

from rsi_seq.io.read.reader import read_panel
from rsi_seq.io.state.format import VERSION
from tests.io.read.tables import VAT, holds, quietly, refused, says, warned

HEADERS = ["Période", "NIF", "Impôt", "Taux"]
ROWS = [
    ["Suivi"],
    [],
    HEADERS,
    [2023, "007", "vat", 1.125],
    [2023.0, 1234567890, "VAT", "0,5"],
    ["Exercice 2024", "007", "vat", "n/a"],
]
FRAME = pd.DataFrame(
    {
        "period": ["2023", "2023", "2024"],
        "entity": ["007", "1234567890", "007"],
        "rule": "vat",
        "signal": [1.125, 0.5, nan],
    }
)


def is_the_frame(panel):
    holds(panel, period=["2023", "2024"], entity=["007", "1234567890"], rule=["vat"])
    holds(panel, signal=[1.125, 0.5, nan, nan], applies=[1, 1, 1, 0])


def workbook(path, **sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    sheet.write(row, column, cell)
        book.save(path)
        return path
    with pd.ExcelWriter(path) as writer:
        for title, rows in sheets.items():
            frame = pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object)
            frame.to_excel(writer, sheet_name=title, header=False, index=False, startcol=1)
    return path


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_workbooks(tmp_path, suffix):
    is_the_frame(quietly(workbook(tmp_path / f"r.{suffix}", Feuil1=ROWS)))
    path = workbook(tmp_path / f"bad.{suffix}", Feuil1=[*ROWS, [2024, "B", "vat", "x"]])
    says(refused(path), f"bad.{suffix}, row 7, column 'Taux'", "'x'")


def test_sheets(tmp_path):
    years = {"2023": [["nif", "vat"], ["A", 0.5]], "Gestion 2024": [["nif", "vat"], ["A", 1]]}
    path = workbook(tmp_path / "r.xlsx", Notes=[["Read me", "first"]], **years)
    holds(warned("skipped 'Notes'", path), period=["2023", "2024"], signal=[0.5, 1])
    holds(warned("taken to mean", path, sheet="gestion 2024"), period=["2024"])
    says(refused(path, sheet="Gestoin 2024"), "Did you mean 'Gestion 2024'")


def test_dates_merged_cells_and_errors_in_a_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx", {"default_date_format": "dd/mm/yy"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["nif", "rule", datetime.date(2024, 1, 1), datetime.date(2024, 4, 1)])
        sheet.merge_range("A2:A3", "A")
        sheet.write_row(1, 1, ["vat", 0.5, 1])
        sheet.write_row(2, 1, ["cit", 0.25])
        sheet.write_formula("D3", "=1/0", None, "#DIV/0!")
    panel = warned("1 cell.* an error", tmp_path / "r.xlsx")
    holds(panel, period=["2024-Q1", "2024-Q2"], entity=["A"], signal=[0.5, 0.25, 1, nan])


def test_a_stray_cell_far_out_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADERS)
        sheet.write("ZZ200000", "x")
    says(refused(tmp_path / "r.xlsx"), "ZZ200000", "limit")


def test_parquet_and_netcdf(tmp_path):
    FRAME.set_index(["period", "entity"]).to_parquet(tmp_path / "r.parquet")
    panel = quietly(tmp_path / "r.parquet")
    is_the_frame(panel)
    panel.to_netcdf(tmp_path / "r.nc")
    xr.testing.assert_identical(quietly(tmp_path / "r.nc"), panel)
    for label in ("2023", "2024"):
        panel.sel(period=[label]).to_netcdf(tmp_path / f"{label}.nc")
    is_the_frame(quietly([tmp_path / "2023.nc", tmp_path / "2024.nc"]))
    panel.assign_attrs({VERSION: 1}).to_netcdf(tmp_path / "state.nc")
    says(refused(tmp_path / "state.nc"), "state.nc", "saved state")


def test_raw_returns_keep_their_absences_through_datasets():
    rules = {"rules": {"vat": {"signal": "paid / owed"}}}
    raw = FRAME[["period", "entity"]].assign(paid=[9, 4, nan], owed=8)
    panel = read_panel(raw, rules)
    is_the_frame(read_panel([panel.isel(period=[0]), panel.isel(period=[1])], rules))


def test_a_dataset_under_other_names():
    coords = {"time": pd.to_datetime(["2023-01-01", "2024-01-01"]), "firm": [7]}
    dataset = xr.Dataset({"VAT": (("time", "firm"), [[0.5], [nan]])}, coords)
    holds(quietly(dataset, VAT), period=["2023", "2024"], entity=["7"], signal=[0.5, nan])


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "nc", "csv.gz"])
def test_a_file_cut_short_is_named(tmp_path, suffix):
    path = tmp_path / f"cut.{suffix}"
    writers = {"xlsx": FRAME.to_excel, "parquet": FRAME.to_parquet, "csv.gz": FRAME.to_csv}
    writers.get(suffix, read_panel(FRAME).to_netcdf)(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    says(refused(path), path.name)


@pytest.mark.parametrize(
    "change",
    [
        {"period": [2023.0, 2023.0, 2024.0]},
        {"period": pd.PeriodIndex(["2023", "2023", "2024"], freq="Y")},
        {"period": pd.to_datetime(["2023-12-31", "2023-12-31", "2024-12-31"], utc=True)},
        {"entity": ["007", 1234567890.0, "007"], "rule": pd.Categorical(["vat"] * 3)},
        {"signal": pd.array([1.125, 0.5, pd.NA], dtype="Float32")},
        {"signal": [1.125, "0,5", None]},
    ],
)
def test_dataframes_of_any_type(change):
    frame = FRAME.assign(**change)
    before = frame.copy()
    is_the_frame(quietly(frame))
    pd.testing.assert_frame_equal(frame, before)


def test_a_dataframes_faults_name_the_row():
    says(refused(FRAME.assign(signal=[1, np.inf, 0])), "DataFrame, row 1, column 'signal'")
    says(refused(FRAME.assign(entity=["A", None, "B"])), "row 1, column 'entity'")
    says(refused(FRAME.assign(entity=[1.0, 2.0**60, 3.0])), "row 1", "rounded")
    says(refused(FRAME.iloc[:0]), "no rows")


def published(path):
    return pyarrow.csv.read_csv(path).to_pandas().astype({"period": str})


def test_office_samples(shared):
    folder = shared / "inputs"
    clean = read_panel(folder / "clean.csv", VAT)
    samples = [path for path in folder.glob("*sv") if not path.name.startswith("refuse")]
    assert len(samples) > 5
    for path in samples:
        xr.testing.assert_identical(quietly(path, VAT)[["signal", "applies"]], clean)
    says(refused(folder / "refuse-bare-percent.csv", VAT), "--percent")
    says(refused(folder / "refuse-conflict.csv", VAT), "lines 2 and 4", "--duplicates last")


@pytest.mark.parametrize("name", ["nhs_ae", "isora_tax", "ca_school_vaccination"])
def test_real_panels_need_no_option(shared, name):
    path = shared / "data" / name / "panel.csv"
    table = published(path)
    panel = read_panel(path)
    cells = panel.sel({dim: xr.Variable("row", table[dim].tolist()) for dim in panel.dims})
    holds(cells, signal=table["signal"], denominator=table["denominator"])
    assert cells["applies"].all() and panel["applies"].sum() == len(table)


def test_the_papers_benchmark_needs_only_columns(shared):
    path = shared / "data" / "rsi_togo_v2" / "dataset-v2-mcar.csv"
    panel = quietly(path, columns={"signal": "sig_raw_{rule}", "applies": "app_{rule}"})
    table = published(path).sort_values(["period", "entity_id"])
    assert dict(panel.sizes) == {"period": 2, "entity": 2000, "rule": 8}
    for rule in panel["rule"].values:
        holds(panel.sel(rule=rule), signal=table[f"sig_raw_{rule}"], applies=table[f"app_{rule}"])
    holds(panel, label_R1_TVA=table["label_R1_TVA"])
