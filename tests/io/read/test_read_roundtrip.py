"""A random panel, written in a random dialect, reads back the same."""

import calendar
import csv
import io
import unicodedata

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from rsi_seq.io.export import write_table
from rsi_seq.io.read.reader import read_panel
from rsi_seq.rules.calendar import Period

CELL = ("period", "entity", "rule")
NAMES = ["007", "7", "NA", "Dupé & Frères", 'Ets "Kara"', "a,b;c|d", "=1+1", "-", "2024", "x\ny"]
HEADERS = [
    ("period", "entity", "rule", "signal", "numerator", "denominator"),
    ("PÉRIODE", "Nif", "Impôt", "Taux", "Montant déclaré", "Dû"),
    (" Tax period", "Taxpayer_ID ", "tax type", "Compliance rate", "paid", "owed"),
]
MONTHS = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.".split()  # noqa: SIM905
SPELLINGS = {
    1: ["{year}", "{year}.0", "Exercice {year}", "gestion {year}"],
    2: ["{year}-H{n}", "S{n} {year}", "{n}e semestre {year}"],
    4: ["{year}Q{n}", "T{n} {year}", "{n}e trimestre {year}"],
    12: ["{year}-{n:02}", "{name} {year}", "{n:02}/{year}", "{year}{n:02}"],
}
DATES = ["{day}/{month:02}/{year}", "{month}/{day}/{year}", "{year}-{month:02}-{day} 00:00:00"]


@st.composite
def panels(draw):
    per_year = draw(st.sampled_from(list(SPELLINGS)))
    steps = sorted(draw(st.sets(st.integers(2, 9), max_size=2)) | {0, 1})
    coords = {
        "period": [str(Period(per_year, 2021 * per_year + step)) for step in steps],
        "entity": draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True)),
        "rule": ["vat", "impôt_min", "wages"][: draw(st.integers(1, 3))],
    }
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    shape = tuple(map(len, coords.values()))
    signal = np.where(rng.random(shape) < 0.25, np.nan, rng.integers(0, 1100, shape) / 1000)
    cells = {"signal": (CELL, signal), "applies": (CELL, np.ones(shape, dtype=bool))}
    return xr.Dataset(
        cells, {dim: np.array(labels, dtype=object) for dim, labels in coords.items()}
    )


def spell(label, form):
    period = Period.parse(label)
    year, n = period.index // period.per_year, period.season + 1
    month = n * 12 // period.per_year
    day = calendar.monthrange(year, month)[1]
    return form.format(year=year, n=n, month=month, day=day, name=MONTHS[month - 1])


@st.composite
def tables(draw, panel):
    """The panel's rows of text, headers first."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    mark, blank, in_percent = pick(".", ","), pick("", "NA", "n.d.", "-"), pick(False, True)
    group, unit = pick("", " ", "\xa0", "," if mark == "." else "."), pick("", " FCFA", " F CFA")
    form = pick(*SPELLINGS[Period.parse(panel["period"].values[0]).per_year], *DATES)
    case, headers = pick(str, str.upper, str.title), pick(*HEADERS)

    def ratio(value):
        text = f"{100 * value:.1f} %" if in_percent else f"{value:.4f}"
        return blank if np.isnan(value) else text.replace(".", mark)

    def amount(value):
        text = f"{value:_.2f}".replace(".", mark).replace("_", group) + unit
        return blank if np.isnan(value) else text

    signal = panel["signal"].assign_coords(
        period=[spell(label, form) for label in panel["period"].values],
        rule=[case(rule) for rule in panel["rule"].values],
    )
    series, shape = signal.to_series(), pick("long", "amounts", "rule", "period")
    if shape == "long":
        return [headers[:4], *([*cell, ratio(value)] for cell, value in series.items())]
    if shape == "amounts":
        rows = ([*cell, amount(value * 2e6), amount(2e6)] for cell, value in series.items())
        return [headers[:3] + headers[4:], *rows]
    keys = [dim for dim in CELL if dim != shape]
    wide = signal.stack(row=keys).transpose("row", shape).to_pandas()
    top = [*(headers[CELL.index(dim)] for dim in keys), *wide.columns]
    return [top, *([*cell, *map(ratio, values)] for cell, values in wide.iterrows())]


@st.composite
def files(draw, rows):
    """The rows as the bytes of a text file."""
    separator = draw(st.sampled_from(",;\t|"))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    padding = [""] * draw(st.integers(0, 2))
    titles = draw(st.sampled_from([[], [["Suivi, 2024"], []], [["Office", "Lomé"], [""] * 3]]))
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=separator,
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    text.write(f"sep={separator}\n" * draw(st.booleans()))
    writer.writerows([*row, *padding] for row in [*titles, *rows, *[[]] * draw(st.integers(0, 2))])
    form = "NFC" if encoding == "cp1252" else draw(st.sampled_from(["NFC", "NFD"]))
    return unicodedata.normalize(form, text.getvalue()).encode(encoding)


def assert_reads_as(source, panel):
    rules = {"rules": {name: {} for name in panel["rule"].values}}
    # Here a dash is a gap, and a period in which all are silent is a period.
    found = read_panel(source, rules, dash="empty", keep_rows="*20*")[["signal", "applies"]]
    xr.testing.assert_allclose(found, panel, rtol=1e-14, atol=0)


@settings(max_examples=100)
@given(data=st.data(), panel=panels())
def test_any_text_dialect(tmp_path, data, panel):
    path = tmp_path / "returns.txt"
    path.write_bytes(data.draw(files(data.draw(tables(panel)))))
    assert_reads_as(path, panel)


@given(data=st.data(), panel=panels(), cut=st.integers(1, 5))
def test_rows_split_between_a_file_and_a_frame(tmp_path, data, panel, cut):
    headers, *rows = data.draw(tables(panel))
    path = tmp_path / "first.csv"
    path.write_bytes(data.draw(files([headers, *rows[:cut]])))
    rest = [pd.DataFrame(rows[cut:], columns=headers)] if rows[cut:] else []
    assert_reads_as([path, *rest], panel)


@given(
    panel=panels(), suffix=st.sampled_from(["csv", "tsv", "xlsx", "parquet"]), french=st.booleans()
)
def test_what_is_written_reads_back(tmp_path, panel, suffix, french):
    panel["applies"].values[0, 0, 0] = False
    write_table(panel, tmp_path / f"panel.{suffix}", french=french)
    assert_reads_as(tmp_path / f"panel.{suffix}", panel)
