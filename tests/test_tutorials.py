"""A reader who follows a tutorial from top to bottom meets no error, and gets what it promises."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import rsi_seq as rsi
from rsi_seq.cli.app import main

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Save a page's titled blocks, and run its Python and commands. Returns its variables."""
    monkeypatch.chdir(tmp_path)

    def follow(page, skip=()):
        scope = {}
        text = (DOCS / page).read_text(encoding="utf-8")
        for kind, name, code in BLOCK.findall(text):
            if name:
                Path(name).write_text(code, encoding="utf-8")
            if kind == "python":
                exec(compile(code, page, "exec"), scope)
            for line in re.findall(r"^rsi-seq (.*)", code, re.M):
                words = shlex.split(line, comments=True)
                if words[0] in skip:
                    continue
                with pytest.raises(SystemExit) as stopped:
                    main(words)
                assert stopped.value.code == 0, line
        return scope

    return follow


def sheet(name, position=0):
    return pd.read_excel(name, position, engine="calamine")


def test_check_correct_keep(follow):
    follow("your-data.md")
    state = rsi.load("state.nc")
    assert state["signal"].sel(entity="L2").values.ravel().tolist() == [0, 0.25]
    [shown] = re.findall(r"```toml\n(.*?)```", (DOCS / "your-data.md").read_text("utf-8"), re.S)
    assert set(shown.splitlines()) <= set(Path("rules.toml").read_text("utf-8").splitlines())


def test_togo(follow):
    made = follow("togo.md")
    vat = made["vat"]
    assert vat["change_lower"] < 0 < vat["change_upper"]
    assert vat["entry_exit"] > 0.75 * vat["raw_change"] > 0
    assert set(sheet("audit.xlsx", 1)["group"].value_counts()) == {10}
    assert Path("report.html").exists()


def test_the_french_quick_start(follow):
    follow("demarrage.md")
    assert 'lang="fr"' in Path("rapport.html").read_text(encoding="utf-8")
    assert len(sheet("defaillants.xlsx")) > 10
    assert rsi.load("suivi.nc")["period"].values[-1] == "2026-01"


def test_an_offices_year(follow):
    follow("office-year.md")
    [shown] = re.findall(r"```toml\n(.*?)```", (DOCS / "office-year.md").read_text("utf-8"), re.S)
    assert all(line in Path("draft.toml").read_text("utf-8") for line in shown.splitlines())
    state = rsi.load("office.nc")
    returns = pd.concat(map(pd.read_csv, ["returns.csv", "returns-february.csv"]))
    filed = returns.drop_duplicates().groupby("Period").size()
    assert state["signal"].sel(rule="vat_filed").sum("entity").values.tolist() == filed.tolist()
    on_time = rsi.totals(state, by="Office")["rate"].sel(rule="vat_on_time").to_pandas()
    falls = on_time.loc["2025-10":].mean() - on_time.loc[:"2025-03"].mean()
    assert falls.idxmin() == "Kara"


def as_distributed(panel):
    """The benchmark's copy of the GST counts, under the headers and labels of the download."""
    tax = "Gst ( goods and service tax )"
    months = pd.to_datetime(panel["period"])
    start = (months - pd.DateOffset(months=3)).dt.year.astype(str)
    columns = {
        "State": panel["entity"],
        "Year": "Financial Year (Apr - Mar), " + start,
        "Month": months.dt.strftime("%B, %Y"),
        f"{tax} return type": panel["rule"].map({"gstr1": "GSTR-1", "gstr3b": "GSTR-3"}),
        f"Payer eligible for {tax.lower()} registration_sum": panel["denominator"],
        f"{tax} payers registered before due date_sum": panel["numerator"],
    }
    return pd.DataFrame(columns)


def test_real_data(follow, shared):
    folder = shared / "data" / "india_gst"
    if (folder / "7102.csv").exists():
        shutil.copy(folder / "7102.csv", ".")
    elif (folder / "panel.csv").exists():
        as_distributed(pd.read_csv(folder / "panel.csv")).to_csv("7102.csv", index=False)
    else:
        pytest.skip(f"download 7102.csv into {folder}, as docs/real-data.md says")
    made = follow("real-data.md")
    change, total = (made[name].to_pandas().loc["GSTR-3"] for name in ("change", "total"))
    assert [change["before"], change["after"]] == pytest.approx([0.58, 0.72], abs=0.02)
    assert (made["change"]["change_lower"] > 0.05).all()
    assert [total["rate"], total["gap"] / 1e6] == pytest.approx([0.76, 1.8], rel=0.01)
    ratio = made["past"]["pinball_ratio"].sel(model="rsi").to_series()
    assert ratio["GSTR-1"] < 1 < ratio["GSTR-3"]
    assert {"Arunachal Pradesh", "Manipur", "Bihar"} <= set(made["furthest"]["entity"])
    assert made["largest"]["entity"][0] == "Uttar Pradesh"
    assert "Bihar" in set(made["largest"]["entity"])
