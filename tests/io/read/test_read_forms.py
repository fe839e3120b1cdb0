"""Long and wide tables, amounts, raw returns, attributes and limits."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy import nan

from rsi_seq.io.read import settings
from rsi_seq.io.read.reader import read_panel
from tests.io.read.tables import VAT, holds, quietly, refused, says, warned, write

BOTH = {"rules": {"vat": {}, "cit": {}}}
LAW = {"rules": {"vat": {"signal": "paid / (0.25 * turnover)", "applies": "turnover >= 100"}}}


def test_one_column_a_rule(tmp_path):
    path = write(tmp_path, "year,firm,VAT,cit,staff\n2023,A,0.5,,12\n2024,A,1,0,14\n2024,B,,1,3\n")
    for panel in (quietly(path, BOTH), warned("'staff' as attributes", path)):
        holds(panel, signal=[0.5, nan, nan, nan, 1, 0, nan, 1], applies=[1, 1, 0, 0, 1, 1, 1, 1])
        holds(panel, present=[1, 0, 1, 1], staff=[12, nan, 14, 3])
    holds(warned("'cit' as attributes", path, VAT), rule=["vat"], cit=[nan, nan, 0, 1])


def test_a_slip_in_a_rule_column_is_an_error_and_not_an_attribute(tmp_path):
    path = write(tmp_path, "year,firm,vat,cit\n2023,A,0.5,1\n2023,B,0.7,O.5\n2023,C,1,0.5\n")
    says(refused(path), "line 3", "column 'cit'", "'O.5'")


def test_one_column_a_period(tmp_path):
    path = write(tmp_path, "NIF;Région;2024;2023\nA;Kara;0,5;\nB;Lomé;1;0\nSource : OTR;;;\n")
    panel = warned("Source", path, VAT)
    holds(panel, period=["2023", "2024"], rule=["vat"], signal=[nan, 0, 0.5, 1], applies=[1] * 4)
    holds(panel, région=["Kara", "Lomé"])
    says(refused(path, BOTH), "--assume rule=vat")
    holds(warned("Source", path, BOTH, assume={"rule": "CIT"}), rule=["cit"])


def test_quarters_across_take_their_year_from_a_column_or_an_option(tmp_path):
    path = write(tmp_path, "Exercice;NIF;T1;T2\n2024;A;0,5;\n;;;\n2023;A;1;0\n")
    periods = ["2023-Q1", "2023-Q2", "2024-Q1", "2024-Q2"]
    holds(quietly(path, VAT), period=periods, signal=[1, 0, 0.5, nan], applies=[1] * 4)
    path = write(tmp_path, "NIF;janv.;févr.\nA;0,5;1\n")
    says(refused(path), "'janv.' need a year", "--assume period=")
    holds(quietly(path, assume={"period": "2024"}), period=["2024-01", "2024-02"])


def test_a_first_column_with_no_header(tmp_path):
    path = write(tmp_path, ",period,entity,signal\n0,2024,A,1\n")
    holds(warned("row numbers.*'entity=column 1'", path), entity=["A"])
    path = write(tmp_path, ",2023,2024\nA,0.5,1\n")
    holds(quietly(path, columns={"entity": "column 1"}), entity=["A"], signal=[0.5, 1])


def test_patterns(tmp_path):
    text = "t,who,s_vat,due_vat,s_cit,due_cit,CA\n1,A,0.5,True,,False,7\n1,B,,True,1,True,8\n"
    columns = {"period": "T", "entity": "who", "signal": "s_{rule}", "applies": "due_{rule}"}
    panel = quietly(write(tmp_path, text), columns=columns | {"turnover": "CA"})
    holds(panel, rule=["vat", "cit"], signal=[0.5, nan, nan, 1], applies=[1, 0, 1, 1])
    holds(panel, turnover=[7, 8])

    text = "id,pay_vat_2024_Q1,pay_vat_2024_Q2,cit_2024_Q2,ca 2024-Q1\nA,0.5,1,0,9\n"
    columns = {"signal": "{rule}_{period}", "turnover": "ca {period}"}
    panel = quietly(write(tmp_path, text), columns=columns)
    holds(panel, rule=["pay_vat", "cit"], signal=[0.5, nan, 1, 0], applies=[1, 0, 1, 1])
    holds(panel, turnover=[9, nan])


def test_a_blank_in_the_applies_column_is_reported(tmp_path):
    path = write(tmp_path, "period,entity,signal,applies\n1,A,1,\n1,B,,\n1,C,,oui\n")
    holds(warned("2 return.* do not say", path), applies=[1, 0, 1])


def test_one_file_a_year(tmp_path):
    paths = [
        write(tmp_path, f"nif,vat\nA,{s}\n", f"tva_{y}.csv") for y, s in ((2024, 1), (2023, 0))
    ]
    holds(warned("taken to mean", paths), period=["2023", "2024"], signal=[0, 1])
    dated = write(tmp_path, "nif,vat\nA,1\n", "export-2025-01-14.csv")
    says(refused(dated), "no period", "--assume period=2024")
    holds(quietly(dated, assume={"period": "T2 2024"}), period=["2024-Q2"])


def test_files_of_different_forms_join(tmp_path):
    long = write(tmp_path, "period,entity,rule,declared,due\n2023,A,vat,1,4\n", "a.csv")
    wide = write(tmp_path, "entity,period,vat,cit\nB,2024,1,0.5\n", "b.csv")
    panel = quietly([long, wide])
    holds(panel, signal=[0.25, *[nan] * 5, 1, 0.5], applies=[1, 0, 0, 0, 0, 0, 1, 1])


def test_amounts(tmp_path):
    rows = ["A,1,4", "B,0,0", "C,0,5", "D,,5", "E,3,0"]
    text = "period,entity,declared,amount due\n" + "".join(f"2024,{row}\n" for row in rows)
    panel = warned("1 return.*'E'", write(tmp_path, text))
    holds(panel, signal=[0.25, nan, 0, nan, nan], nil=[0, 1, 0, 0, 0], applies=[1] * 5)
    holds(
        panel, numerator=[1, 0, 0, nan, 3], denominator=[4, 0, 5, 5, 0], amount_due=[4, 0, 5, 5, 0]
    )


def test_the_signal_column_wins_over_amounts(tmp_path):
    text = "period,entity,signal,numerator,denominator\n1,A,0.5,1,4\n1,B,,0,0\n1,C,,1,2\n"
    holds(quietly(write(tmp_path, text)), signal=[0.5, nan, nan], nil=[0, 1, 0])


def test_raw_returns_go_through_the_rulebook(tmp_path):
    text = (
        "year,nif,TURNOVER,Paid,tax,rate\n2023,A,200,25,7,2\n2023,B,50,0,8,2\n2024,B,400,100,9,2\n"
    )
    panel = read_panel(write(tmp_path, text), LAW)
    holds(panel.sel(period="2023"), rule=["vat"], signal=[0.5, 0], applies=[1, 0])
    holds(panel, present=[1, 1, 0, 1], turnover=[200, 50, nan, 400], tax=[7, 8, nan, 9])


def test_formulas_over_a_long_table(tmp_path):
    text = "period,entity,tax,declared,due\n1,A,vat,1,4\n1,A,cit,,4\n1,B,cit,1,2\n"
    rules = {"rules": {name: {"signal": "declared / due"} for name in ("vat", "cit")}}
    panel = quietly(write(tmp_path, text), rules)
    holds(panel, signal=[0.25, nan, nan, 0.5], applies=[1, 1, 0, 1])


def test_a_slip_that_breaks_a_formula_is_named(tmp_path):
    path = write(tmp_path, "year,nif,turnover,paid\n2023,A,200,25\n2023,B,2OO,1\n")
    says(refused(path, LAW), "line 3", "column 'turnover'", "'2OO'")
    says(refused(write(tmp_path, "year,nif,turnover\n2023,A,2000\n")), "no signal", "formulas")


def test_attributes_take_the_fewest_dimensions(tmp_path):
    text = (
        "period,entity,rule,signal,Sector,regime,form,turnover,fine,exports,office,founded,zone\n"
        "2023,A,vat,1,NA,TPU,f1,10,1,yes,007,31/01/2020,N\n"
        "2023,A,cit,1,,TPU,f2,10,,yes,007,31/01/2020,N\n"
        "2024,A,vat,1,NA,real,f1,20,0,no,007,31/01/2020,N\n"
        "2024,B,vat,1,EU,real,f1,,0,,12,02/03/2019,N\n"
    )
    panel = quietly(write(tmp_path, text))
    dims = {"sector": 1, "regime": 2, "form": 3, "turnover": 2, "fine": 3, "exports": 2}
    assert {name: panel[name].ndim for name in dims} == dims
    holds(panel, sector=["NA", "EU"], regime=["TPU", "", "real", "real"], office=["007", "12"])
    holds(panel, turnover=[10, nan, 20, nan], exports=[1, nan, 0, nan], zone=["N", "N"])
    holds(panel, founded=["2020-01-31", "2019-03-02"])
    assert "office" not in quietly(write(tmp_path, text), ignore=["OFF*"])


def test_an_attribute_may_not_take_a_name_of_the_panel(tmp_path):
    path = write(tmp_path, "period,entity,signal,present\n1,A,1,4\n")
    holds(warned("'present_column'", path), present_column=[4])


def test_the_number_is_preferred_to_the_name_and_a_tie_is_refused(tmp_path):
    panel = quietly(write(tmp_path, "Exercice,Contribuable,NIF,Taux\n2024,Kara SA,01,1\n"))
    holds(panel, entity=["01"], contribuable=["Kara SA"])
    says(
        refused(write(tmp_path, "year,firm,taxpayer,signal\n2024,a,b,1\n")), "--column entity=firm"
    )


@pytest.mark.parametrize(("entities", "fault"), [(20_000, "nearly empty"), (19_000, "limit")])
def test_a_wrong_entity_column_is_refused_before_allocating(entities, fault):
    rows = np.arange(20_000)
    frame = pd.DataFrame(
        {"period": rows % 1000, "id": rows % entities, "rule": rows % 199, "signal": 1.0}
    )
    frame["rule"] = "r" + frame["rule"].astype(str)
    tracemalloc.start()
    message = refused(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    says(message, "column 'id'", f"{entities:,} entities", fault, "--column entity=")
    assert peak < 50e6


def test_entities_that_never_return_are_pointed_out():
    frame = pd.DataFrame({"period": [1, 2] * 10, "id": range(20), "signal": 1.0})
    assert warned("more than one period", frame).sizes["entity"] == 20


@pytest.mark.parametrize(("limit", "what"), [("MAX_RULES", "rules"), ("MAX_VALUES", "values")])
def test_other_limits(tmp_path, monkeypatch, limit, what):
    monkeypatch.setattr(settings, limit, 1)
    path = write(tmp_path, "period,entity,vat,cit\n1,A,1,0\n")
    says(refused(path), f"2 {what}, past the limit of 1")
