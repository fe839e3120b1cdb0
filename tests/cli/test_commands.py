import subprocess
import sys

import pandas as pd
import pytest

import rsi_seq as rsi
from tests.synthetic import assert_same, draw


@pytest.fixture(scope="module")
def togo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("togo")
    returns, rules = rsi.simulate_returns(entities=200), rsi.scenario_rulebook()
    rsi.write_rulebook(rules, folder / "rules.toml")
    for year, frame in returns.groupby("period"):
        rsi.write_table(frame.reset_index(drop=True), folder / f"{year}.csv")
    rsi.save(rsi.track(rsi.read_panel(returns, rules), rules), folder / "state.nc")
    return folder


def test_help_loads_no_numerical_library():
    code = (
        "import sys\nfrom rsi_seq.cli.app import main\n"
        "try: main(['--help'])\n"
        "finally: print({'numpy', 'pandas', 'scipy', 'xarray', 'numba'} & {*sys.modules})"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "forecast" in out
    assert out.endswith("set()\n")


@pytest.mark.parametrize(("name", "needed"), [("s.nc", []), ("s.zarr", ["dask.array"])])
def test_a_command_loads_only_the_libraries_it_needs(togo, tmp_path, name, needed):
    rsi.save(rsi.load(togo / "state.nc"), tmp_path / name)
    code = (
        # Some releases of xarray load Dask with their first variable, whoever makes it.
        "import sys, xarray\nxarray.Variable('x', [0])\n"
        "heavy = {'dask.array', 'matplotlib', 'numba', 'scipy.stats'}\n"
        f"heavy -= {{*sys.modules, *{needed}}}\n"
        "from rsi_seq.cli.app import main\ntry: main()\n"
        "finally: print(heavy & {*sys.modules})"
    )
    line = [sys.executable, "-c", code, "trend", tmp_path / name]
    assert subprocess.check_output(line, text=True).endswith("\nset()\n")


# Python hides these warnings of older libraries from users, and pytest would show them.
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:numpy.ndarray size changed")
def test_demo_tells_the_story_and_leaves_its_files(run, tmp_path):
    out, err = run("demo", "--out", "tour")
    assert all(text in out for text in ("synthetic", "like for like", "2026", "Savanes", "stake"))
    assert out.count("SYN-") == 5
    assert err == ""
    [state] = (tmp_path / "tour").glob("*.nc")
    assert rsi.load(state).sizes["entity"] == 2000
    assert {".png", ".csv", ".html", ".xlsx"} < {path.suffix for path in state.parent.iterdir()}
    assert (state.parent / "rules.toml").exists()


def test_track_then_update_equals_one_run(run, togo):
    years = [togo / f"{year}.csv" for year in range(2022, 2026)]
    fixed = "--rules", togo / "rules.toml", "--no-estimate", "--rho", 0.3
    run("track", *years, *fixed, "--out", "whole.nc", "--out", "levels.xlsx")
    run("track", *years[:3], *fixed, "--out", "state.nc")
    assert "2025" in run("update", "state.nc", years[3]).out
    assert_same(rsi.load("state.nc"), rsi.load("whole.nc"), skip=["segment", "office"])
    assert len(pd.read_excel("levels.xlsx", engine="calamine")) == 28

    assert "--revise" in run("update", "state.nc", years[3], status=1).err
    late = pd.read_csv(years[2]).query("turnover < 30e6").head(1).assign(turnover=5e8)
    late.to_csv("late.csv", index=False)
    assert "What the revision moved" in run("update", "state.nc", "late.csv", "--revise").out
    assert "holds '2025'" in run("track", *years[:3], *fixed, "-o", "state.nc", status=1).err
    assert rsi.load("state.nc").sizes["period"] == 4


def test_update_matches_rule_names_in_any_case(run, tmp_path):
    head = "period,entity,rule,signal\n"
    (tmp_path / "a.csv").write_text(head + "2024-Q1,[red]a,vat,0.5\n2024-Q1,b,vat,0.7\n")
    (tmp_path / "b.csv").write_text(head + "30/06/2024,[red]a,VAT,0.4\n")
    run("track", "a.csv", "-o", "s.nc")
    run("update", "s.nc", "b.csv")
    assert rsi.load("s.nc").n_observed.values.tolist() == [[2], [1]]
    assert "[red]a" in run("score", "s.nc").out


def test_amend_is_a_what_if_unless_told(run, togo, tmp_path):
    (tmp_path / "80.toml").write_text((togo / "rules.toml").read_text().replace("100e6", "80e6"))
    before = (togo / "state.nc").read_bytes()
    assert "entered" in run("amend", togo / "state.nc", "--rules", "80.toml").out
    run("amend", togo / "state.nc", "--rules", "80.toml", "-o", "80.nc", "-o", "who.csv")
    assert (togo / "state.nc").read_bytes() == before
    gained = rsi.load("80.nc").n_due[-1].sum() - rsi.load(togo / "state.nc").n_due[-1].sum()
    assert (pd.read_csv("who.csv").scope == "entered").sum() == gained > 0


@pytest.mark.parametrize(
    ("arguments", "column"),
    [
        (["forecast", "--steps", 2, "--picture", "f.png"], "95%"),
        (["forecast", "--entities", "--quantile", 0.25], "25%"),
        (["trend", "--by", "segment", "--from", 2024], "entry_exit"),
        (["score", "--period", 2023], "risk"),
        (["diagnose", "--picture", "d.png"], "coverage"),
        (["audit", "-n", "Lomé=3", "--by", "office", "--rank", "amount"], "at_stake"),
        (["audit", "--threshold", 0.6, "--only", "tpu"], "reason"),
        (["explain", "SYN-00004", "-o", "profile.png"], "filing"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_a_table_is_printed_and_written(run, togo, arguments, column):
    assert run(arguments[0], togo / "state.nc", *arguments[1:], "--out", "t.csv").out
    assert pd.read_csv("t.csv")[column].notna().any()


def test_audit_reads_picks_from_a_file(run, togo, tmp_path):
    (tmp_path / "picks.txt").write_text("SYN-00004\r\nSYN-00005\r\n", encoding="utf-16")
    run("audit", togo / "state.nc", "-n", 5, "--include", "@picks.txt", "-o", "t.csv", "--french")
    assert pd.read_csv("t.csv", sep=";").chosen_by.tolist() == ["inspector"] * 2 + ["score"] * 3


def test_backtest_priors_and_report(run, togo, tmp_path):
    out = run("backtest", *sorted(togo.glob("*.csv")), "--rules", togo / "rules.toml").out
    assert all(text in out for text in ("last_value", "static", "(all)"))
    run("priors", togo / "state.nc", "--out", "next.toml")
    assert rsi.read_rulebook("next.toml").rules["vat"].q2 > 0
    run("report", togo / "state.nc", "--language", "fr")
    assert 'lang="fr"' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_local_workers_track_a_zarr_panel(run):
    pytest.importorskip("distributed")
    panel = draw(0, 50, 2)[0].clip(0, 1)
    panel.chunk(entity=20).to_zarr("panel.zarr", zarr_format=2)
    run("track", "panel.zarr", "--no-estimate", "--workers", 1, "--out", "state.zarr")
    assert_same(rsi.track(panel, estimate=False), rsi.load("state.zarr").compute())


@pytest.mark.parametrize(
    "words",
    [
        "trend {}/state.nc",
        "diagnose {}/state.nc",
        "explain {}/state.nc SYN-000001",
        "amend {}/state.nc --rules {}/rules.toml",
        "backtest {}/2022.csv",
    ],
)
def test_the_analyses_ask_for_their_cluster(run, togo, words):
    arguments = [word.format(togo) for word in words.split()]
    _, err = run(*arguments, "--workers", 1, "--scheduler", "tcp://127.0.0.1:1", status=1)
    assert "not both" in " ".join(err.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["track", "none.csv"], "none.csv"),
        (["track", "{}/2022.csv", "--out", "state.txt"], "End it in '.nc'"),
        (["track", "{}/2022.csv", "--out", "{}/2022.csv"], "one of the files to read"),
        (["track", "{}/2022.csv", "--rules", "{}/rules.toml", "--rho", "2"], "rho is 2"),
        (["update", "none.nc", "{}/2022.csv"], "no state at 'none.nc'"),
        (["forecast", "{}/2022.csv"], "2022.csv"),
        (["explain", "{}/state.nc", "SYN-4"], "no entity 'SYN-4'"),
        (["audit", "{}/state.nc", "-n", "ten"], "Expected --capacity 50"),
        (["trend", "{}/state.nc", "--by", "ofice"], "Did you mean 'office'"),
    ],
)
def test_a_mistake_gets_one_message_and_status_1(run, togo, arguments, message):
    out, err = run(*(argument.format(togo) for argument in arguments), status=1)
    assert message in err
    assert (out, err.count("Error: "), "Traceback" in err) == ("", 1, False)


@pytest.mark.parametrize("name", ["nhs_ae", "isora_tax", "ca_school_vaccination"])
def test_real_panels_run_with_no_rulebook(run, shared, name):
    run("track", shared / "data" / name / "panel.csv", "--out", "state.nc")
    run("forecast", "state.nc", "--out", "ahead.csv")
    ahead, state = pd.read_csv("ahead.csv").set_index("rule"), rsi.load("state.nc")
    assert state.converged.all()
    assert (abs(ahead["50%"] - state.like_for_like[-1].to_series()) < 0.1).all()
    assert ((ahead["5%"] < ahead["50%"]) & (ahead["50%"] < ahead["95%"])).all()
