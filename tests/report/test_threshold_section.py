import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsi_seq as rsi
from rsi_seq.report.threshold_view import thresholds_of
from tests.threshold_tables import ASKED, firms, years

TERMS = {"applies": "turnover >= 100e6", "signal": "vat / (0.18 * turnover)", "title": "<b>VAT"}


def tracked(table):
    rules = {"rules": {"vat": TERMS}}
    return rsi.track(rsi.read_panel(table, rules), rules, estimate=False)


@pytest.fixture(scope="module")
def table():
    return years(firms(bunching=0.6), firms(bunching=0.6, seed=1))


def test_each_view_draws_the_figures(table):
    found = rsi.threshold(table, **ASKED)
    assert_allclose(rsi.plot.threshold(found).lines[0].get_ydata(), found["in_practice"])
    first = found.sel(period="2021")
    upright = [line.get_xdata()[0] for line in rsi.plot.threshold(found, period="2021").lines[2:]]
    assert_allclose(upright, [first["in_practice"], 100e6])
    _, orange = rsi.plot.threshold(found, "counts", "2021").containers
    area = sum(bar.get_width() * bar.get_height() for bar in orange)
    assert_allclose(area / 2e6, first["bunching"], rtol=0.1)  # heights are for bands of 2 million
    with pytest.raises(rsi.RsiError, match="no view 'bars'"):
        rsi.plot.threshold(found, "bars")


@pytest.mark.parametrize("view", ["periods", "acts", "counts"])
def test_a_plot_of_nothing_says_so(view):
    found = rsi.threshold(firms(50), variable="turnover", at=1)
    assert rsi.plot.threshold(found, view).texts


def test_the_section_gives_the_latest_figures(table, tmp_path):
    result = tracked(table)
    [view] = thresholds_of(result)
    latest = rsi.threshold(result).isel(period=-1)
    assert view.cells[2][0] == f"{latest['bunching'].item():.0f}"
    assert len(view.charts) == 3
    rsi.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    section = page.partition('<section id="thresholds">')[2].partition("</section>")[0]
    assert "which is below the legal threshold" in section
    assert "<b>" not in section


def test_it_is_short_when_the_data_cannot_tell_and_absent_without_a_threshold(table, slow):
    [view] = thresholds_of(tracked(table.dropna()))
    assert (view.findings, view.charts, len(view.remarks)) == ([], {}, 1)
    assert thresholds_of(slow) == []
    assert thresholds_of(tracked(table).drop_vars("turnover")) == []
    assert thresholds_of(tracked(table.assign(turnover=np.minimum(table["turnover"], 9e7)))) == []
