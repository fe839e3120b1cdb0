"""Logs with a row for each visit, or for each violation."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy import nan

import rsi_seq as rsi
from rsi_seq.io.read.draft import draft_rulebook
from tests.io.read.tables import book, csv, holds, quietly, refused, says, warned
from tests.synthetic import assert_same

LOG = (
    "Inspection date,Firm,found,zip,alcohol / 2022-02-03,A,1,z1,1 / 2022-05-17,A,2,z1,1 / "
    "2022-03-09,B,0,z2,0 / 2023-04-21,C,3,z3,1 / 2024-06-12,A,0,z4,1 / 2024-08-02,C,1,,1"
)
FOUND = book(found={"link": "log", "better": "lower", "standard": 1, "offset": 0.5})
YEARLY = {"visits": True, "frequency": "annual"}


def test_visits_are_averaged_and_an_entity_stays_due_with_its_attributes(tmp_path):
    panel = warned("'alcohol' as attributes", csv(tmp_path, LOG), FOUND, **YEARLY)
    holds(panel, signal=[1.5, 0, nan, nan, nan, 3, 0, nan, 1], applies=[1, 1, 0, 1, 1, 1, 1, 1, 1])
    holds(panel, visited=[1, 1, 0, 0, 0, 1, 1, 0, 1], alcohol=[1, 0, nan, 1, 0, 1, 1, 0, 1])
    holds(panel, zip=["z1", "z2", "", "z1", "z2", "z3", "z4", "z2", "z3"])


def test_a_formula_gives_no_signal_between_visits(tmp_path):
    rule = {"link": "binary", "signal": "coalesce(found, 0) == 0", "applies": 'zip != "z2"'}
    panel = quietly(csv(tmp_path, LOG), book(clean=rule), **YEARLY)
    holds(panel.sel(entity="A"), signal=[0, nan, 1], applies=[1, 1, 1], found=[1.5, nan, 0])
    holds(panel.sel(entity="B"), applies=[0, 0, 0])


def test_of_a_yes_and_a_no_the_worse_is_kept(tmp_path):
    path = csv(tmp_path, "date,firm,passed / 2022-02-03,A,no / 2022-05-17,A,yes / 2022-07-01,B,yes")
    holds(warned("worse is kept", path, book(passed={"link": "binary"}), **YEARLY), signal=[0, 1])


@pytest.mark.parametrize("rules", [FOUND, book(any={"link": "log", "signal": "found + 1"})])
@pytest.mark.parametrize("chunked", [False, True])
def test_an_update_gives_what_one_reading_would(tmp_path, rules, chunked):
    log = pd.read_csv(csv(tmp_path, LOG))
    is_late = log["Inspection date"] > "2023"

    def tracked(rows):
        panel = rsi.read_panel(rows, rules, **YEARLY)
        return rsi.track(panel.chunk(entity=2) if chunked else panel, rules, 0.0, False)

    first = tracked(log[~is_late])
    updated = rsi.update(first, rsi.read_panel(log[is_late], first)).compute()
    names = ["applies", "signal", "visited", "zip", "alcohol"]
    assert_same(updated[names], tracked(log).compute()[names])


def test_a_register_closes_an_entity(tmp_path):
    register = csv(tmp_path, "Firm,Registered,Ceased / B,2020-01-15,2022-10-31", "register.csv")
    panel = rsi.read_panel(csv(tmp_path, LOG), FOUND, register=register, **YEARLY)
    holds(panel.sel(entity=["A", "B"]), applies=[1, 1, 1, 0, 1, 0])


VIOLATIONS = (
    "date,firm,Violation / 2022-02-03,A,mice / 2022-02-03,A,grease / 2022-03-09,B, / "
    "2023-04-21,B,mice / 2023-06-02,A,"
)


def test_a_row_for_each_violation_is_counted(tmp_path):
    panel = quietly(csv(tmp_path, VIOLATIONS), FOUND, duplicates="count", **YEARLY)
    holds(panel, signal=[2, 0, 0, 1])
    kinds = csv(
        tmp_path, "date,firm,rule / 2022-02-03,A,mice / 2022-02-03,A,mice / 2022-03-09,B,ice"
    )
    rules = book(mice={"link": "log"}, ice={"link": "log"})
    holds(quietly(kinds, rules, duplicates="count", **YEARLY), signal=[2, 0, 0, 1])


def test_a_log_is_recognised(tmp_path):
    path = csv(tmp_path, LOG.replace("Inspection date", "date").replace("2022-05", "2023-05"))
    says(refused(path, FOUND), "--visits", "--frequency")
    warned("log of visits", path, FOUND, frequency="annual")
    checked = rsi.check(path)
    says(checked.problems[0], "--visits")
    says(" ".join(checked.warnings), "look like counts")
    assert checked.panel["rule"].values.tolist() == ["found"]
    assert checked.suspects.empty
    assert not checked.counts["capped"].any()
    says(refused(csv(tmp_path, VIOLATIONS)), "--visits", "--duplicates count")


@pytest.mark.parametrize(
    "days", ["01/02/2024 01/03/2024 01/04/2024", "2024-01-15 2024-02-15 2024-03-15"]
)
def test_regular_dates_are_no_log(tmp_path, days):
    path = csv(tmp_path, "date,firm,rate / " + " / ".join(f"{day},A,.5" for day in days.split()))
    assert not rsi.check(path).problems


@pytest.mark.parametrize(("rows", "signal"), [(LOG, 3), (VIOLATIONS, 2)])
def test_init_drafts_a_log_with_its_counts(tmp_path, rows, signal):
    path = csv(tmp_path, rows)
    draft = tomllib.loads(draft_rulebook(path))
    assert draft["read"]["visits"] is True
    assert [rule["link"] for rule in draft["rules"].values()] == ["count"]
    assert np.nanmax(rsi.read_panel(path, draft)["signal"]) == signal


def test_beside_counts_a_column_of_0_and_1_is_a_rule_only_if_it_names_a_verdict(tmp_path):
    rows = (
        "date,firm,found,terrace,passed / 2022-02-03,A,2,1,0 / 2023-05-17,A,0,0,1 / "
        "2022-03-09,B,0,1,1 / 2023-04-21,B,3,0,0"
    )
    assert list(tomllib.loads(draft_rulebook(csv(tmp_path, rows)))["rules"]) == ["found", "passed"]
