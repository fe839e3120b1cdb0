"""The plot of an effect, and its section of the report."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rsi_seq as rsi
from tests.campaigns import actions_of, is_on, signals, starts, tracked

START = starts(200, (5, slice(60)))


@pytest.fixture(scope="module")
def result():
    return tracked(signals(entities=200) + is_on(signals(entities=200), START))


@pytest.fixture(scope="module")
def found(result):
    return rsi.effect(result, actions_of(START).assign(action=["<b>$x$", "visit"] * 30), "lot")


def test_the_plot_draws_the_treated_and_what_they_would_have_reported(found):
    lines = {line.get_label(): line for line in rsi.plot.effect(found, action="visit").lines}
    one = found.sel(rule="r0", action="visit")
    np.testing.assert_allclose(lines["The treated"].get_ydata(), one["observed"])
    expected = np.hstack([line.get_ydata() for name, line in lines.items() if "Expected" in name])
    np.testing.assert_allclose(expected, one["expected"])
    plt.close("all")


def test_the_plot_asks_for_what_it_needs(result, found):
    with pytest.raises(rsi.RsiError, match="Give action as one of"):
        rsi.plot.effect(found)
    with pytest.raises(rsi.RsiError, match="Pass what effect returned"):
        rsi.plot.effect(result)


def test_the_report_gives_each_finding_and_keeps_names_as_text(result, found, tmp_path):
    rsi.write_report(result, tmp_path / "report.html", effect=found)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    section = page.split('<section id="effect">')[1].split("</section>")[0]
    assert section.count("The action made things better") == section.count("<img") == 2
    assert f"+{found['effect'].sel(action='visit').item():.2f}" in section
    assert "&lt;b&gt;" in section
    assert "<b>" not in section
