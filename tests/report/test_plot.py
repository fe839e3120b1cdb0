import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import rsi_seq as rsi
from rsi_seq import plot
from rsi_seq.report.pictures import save_picture
from rsi_seq.rules.calendar import Period
from tests.synthetic import book, draw, panel_of

COMPLIANCE = "Compliance, with 95% interval"


def line(ax, label):
    (found,) = (one for one in ax.lines if one.get_label() == label)
    return found.get_xydata().T


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def ticks(axis):
    axis.figure.canvas.draw()
    return [text.get_text() for text in axis.get_ticklabels()]


def fixed(panel, rules=None, **keys):
    return rsi.track(panel, rules or book(**keys), estimate=False)


def test_a_trend_draws_the_result_its_forecast_and_the_law(togo):
    ahead, vat = rsi.forecast(togo, steps=2), togo.sel(rule="vat")
    ax = plot.trend(togo, "vat", ahead)
    np.testing.assert_allclose(line(ax, COMPLIANCE), [[2022, 2023, 2024, 2025], vat.compliance])
    np.testing.assert_allclose(line(ax, "Raw mean")[1], vat.raw_mean)
    np.testing.assert_allclose(line(ax, "Like-for-like mean")[1], vat.like_for_like)
    np.testing.assert_allclose(line(ax, "Standard")[1], 0.7)
    median = ahead.compliance.sel(rule="vat", quantile=0.5)
    np.testing.assert_allclose(line(ax, "Central forecast")[:, 1:], [[2026, 2027], median])
    band = ax.collections[0].get_paths()[0].get_extents()
    assert (band.y0, band.y1) == (vat.compliance_lower.min(), vat.compliance_upper.max())
    assert ax.get_xlabel().startswith("2025: VAT threshold")
    assert any(list(one.get_xdata()) == [2024.5, 2024.5] for one in ax.lines)
    assert all(text.endswith("%") for text in ticks(ax.yaxis))


@pytest.mark.parametrize(
    ("quantiles", "entries"),
    [
        ([0.975, 0.025], ["Forecast, 2.5% to 97.5%"]),
        ([0.9], ["Forecast, 90% quantile"]),
        ([0.1, 0.25, 0.5, 0.8], ["Forecast, 10% to 80%", "Central forecast"]),
    ],
)
def test_the_fan_takes_whatever_quantiles_there_are(togo, quantiles, entries):
    ax = plot.trend(togo, "cit", rsi.forecast(togo, quantiles=quantiles))
    assert [name for name in legend(ax) if "orecast" in name] == entries


def test_gaps_keep_their_place_and_an_empty_scope_is_not_data():
    panel, _ = draw(0, 20, labels=["2023-Q4", "2024-Q1", "2024-Q2", "2025-Q1"])
    panel["applies"] = (panel.period != "2024-Q1").broadcast_like(panel.signal)
    result = fixed(panel.assign(signal=panel.signal.where(panel.applies)))
    x, y = line(plot.trend(result), COMPLIANCE)
    assert np.diff(x).tolist() == [1, 1, 3]
    assert np.isnan(y).tolist() == [False, True, False, False]
    assert np.isnan(line(plot.drift(result), "Estimate, with 95% interval")[1][1])


def test_many_months_get_few_ticks_and_one_period_gets_a_bar():
    months = [f"{2020 + m // 12}-{m % 12 + 1:02}" for m in range(36)]
    long = plot.trend(fixed(draw(0, 10, 36, labels=months)[0]))
    assert ticks(long.xaxis)[:3] == ["2020-01", "2020-07", "2021-01"]
    one = fixed(draw(0, 10, 1)[0])
    ((low, high),) = plot.trend(one).collections[-1].get_segments()
    assert (low[1], high[1]) == (one.compliance_lower.item(), one.compliance_upper.item())


def test_weeks_keep_their_ticks_across_a_year_of_53():
    weeks = [str(Period.parse("2020-W30") + n) for n in range(60)]
    result = fixed(draw(0, 10, 60, labels=weeks)[0], changes=[{"from": "2021"}])
    ax = plot.trend(result)
    assert ticks(ax.xaxis) == ["2020-W40", "2021-W01", "2021-W14", "2021-W27"]
    assert np.diff(ax.get_xticks()).tolist() == [14, 13, 13]
    assert ax.get_xlabel().startswith("2021-W01")


def test_an_annual_rule_in_a_quarterly_panel_is_one_line(slow):
    x, y = line(plot.trend(slow, "r1"), COMPLIANCE)
    assert np.diff(x).tolist() == [4]
    np.testing.assert_allclose(y, slow.compliance[[3, 7], 1])
    level = line(plot.entity(slow, "e0", "r1"), "Estimated level, with 95% interval")[1]
    assert np.isfinite(level).tolist() == [True, True]


def test_a_standard_steps_with_the_law_and_a_default_is_not_called_one():
    panel, _ = draw(0, 20)
    changed = fixed(panel, standard=0.2, changes=[{"from": "2022", "standard": 0.6}])
    x, y = line(plot.trend(changed), "Standard")
    assert (x[2], y.tolist()) == (2021.5, [0.2, 0.2, 0.6, 0.6, 0.6])
    assert "Benchmark (no standard stated)" in legend(plot.trend(fixed(panel)))


def test_drift_is_the_distance_from_the_trend_and_culture_is_eta():
    result = rsi.track(draw(0, 20, rules=3)[0], book(3), rho=0.6, estimate=False)
    name = "Estimate, with 95% interval"
    np.testing.assert_allclose(line(plot.drift(result, "r1"), name)[1], result.delta_mean[:, 1])
    np.testing.assert_allclose(line(plot.culture(result), name)[1], result.eta_mean)
    assert not plot.culture(result).get_xlabel()
    assert "no factor common" in plot.culture(fixed(draw(0, 20)[0])).get_xlabel()


def test_an_entity_keeps_silence_nil_returns_and_not_due_apart():
    signal = np.full((5, 8), 0.6) + np.linspace(0, 0.3, 8)
    signal[:, 0] = 0.4, np.nan, np.nan, np.nan, 1.3
    panel = panel_of(signal)
    at = {t: (panel.period == t) & (panel.entity == "e0") for t in ("2022", "2023")}
    panel["nil"] = at["2022"].broadcast_like(panel.signal)
    panel["applies"] = (~at["2023"]).broadcast_like(panel.signal)
    ax = plot.entity(rsi.track(panel, estimate=False), "e0")
    marked = {
        "Reported": [2020],
        "Due but silent": [2021],
        "Nil return": [2022],
        "Reported, beyond the scale": [2024],
        "Estimated level, with 95% interval": [2020, 2021, 2022, 2024],
    }
    for name, periods in marked.items():
        x, y = line(ax, name)
        assert x[np.isfinite(y)].tolist() == periods


def test_figures_have_a_plot_for_each_rule_that_applied(togo):
    ahead, firm = rsi.forecast(togo), rsi.audit(togo, 1).entity[0]
    titles = [ax.get_title("left") for ax in plot.overview(togo, ahead).axes if ax.lines]
    assert titles == [rule.title for rule in rsi.scenario_rulebook().rules.values()]
    drawn = [ax for ax in plot.profile(togo, firm, ahead).axes if ax.lines]
    assert len(drawn) == len(rsi.explain(togo, firm)) < len(titles)
    chance = 1 - ahead.risk.sel(entity=firm, rule="bank").item()
    assert line(drawn[-1], "Central forecast")[1][-1] == chance
    assert drawn[-2].get_ylabel() == "Lower is better"


def test_calibration_names_seven_rules_and_counts_the_rest():
    diagnostics = rsi.diagnose(fixed(draw(0, 30, rules=9)[0], rules=book(9)))
    ax = plot.calibration(diagnostics)
    assert legend(ax)[:2] == ["Perfect", "2 other rules"]
    name = legend(ax)[-1]
    np.testing.assert_allclose(line(ax, name)[1], diagnostics.coverage.sel(rule=name))


def test_countries_are_ranked_by_their_gap():
    means = {"Low": 0.0, "High": 3.0}
    results = {name: fixed(draw(0, 30, mu=mu)[0], standard=1) for name, mu in means.items()}
    comparison = rsi.compare_countries(results)
    ax = plot.countries(comparison)
    assert ticks(ax.yaxis) == ["High", "Low"]
    effective = line(ax, "Effective, with 95% interval")[0]
    np.testing.assert_allclose(effective, comparison.effective[::-1, 0])
    assert line(ax, "Nominal (the standard)")[0].tolist() == [1, 1]


def test_silence_draws_the_latest_level_by_slope():
    sensitivity = rsi.silence_sensitivity(fixed(draw(0, 30)[0]), [0.6, 0])
    expected = [[0, 0.6], sensitivity.compliance[::-1, -1, 0]]
    np.testing.assert_allclose(line(plot.silence(sensitivity), COMPLIANCE), expected)


def test_plots_use_the_axes_given_and_change_nothing_else(togo):
    _, ax = plt.subplots()
    settings, before = dict(mpl.rcParams), togo.copy(deep=True)
    assert plot.trend(togo, "vat", ax=ax) is plot.drift(togo, "bank", ax) is ax
    assert plot.entity(togo, "SYN-00001", "delay", ax=ax) is plot.culture(togo, ax) is ax
    assert len(plt.get_fignums()) == 1
    assert dict(mpl.rcParams) == settings
    xr.testing.assert_identical(togo, before)


def test_users_text_is_never_mathematics(tmp_path):
    name = r"_$\bad{$"
    panel = draw(0, 10)[0].assign_coords(rule=[name], entity=[f"{name}{j}" for j in range(10)])
    rule = {"link": "identity", "changes": [{"from": "2022", "title": name}]}
    result = fixed(panel, {"title": name, "rules": {name: rule}})
    pictures = [
        plot.profile(result, f"{name}1"),
        plot.calibration(rsi.diagnose(result)),
        plot.countries(rsi.compare_countries({name: result})),
    ]
    for picture in pictures:
        with mpl.rc_context({"svg.fonttype": "none"}):
            save_picture(picture, tmp_path / "plot.svg")
        assert f"{name}</text>" in (tmp_path / "plot.svg").read_text("utf-8")


def test_french_plots_have_french_words_and_numbers(togo):
    ax = plot.trend(togo, "vat", language="fr")
    assert "Moyenne brute" in legend(ax)
    assert ax.get_title("left") == "TVA"
    assert ticks(ax.yaxis)[0].endswith("\u00a0%")  # drawn after the call has returned


def test_plots_follow_the_environment_unless_told(togo, monkeypatch):
    monkeypatch.setenv("RSI_SEQ_LANGUAGE", "fr")
    assert "Moyenne brute" in legend(plot.trend(togo, "vat"))
    assert "Raw mean" in legend(plot.trend(togo, "vat", language="en"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: plot.trend(r, "vta"), "Did you mean 'vat'"),
        (lambda r: plot.drift(r), "Say which rule"),
        (lambda r: plot.entity(r, "SYN-0001", "vat"), "no entity 'SYN-0001'.*Did you mean"),
        (lambda r: plot.trend(r, "vat", r), "Pass what forecast returned"),
        (lambda r: plot.trend(r, "vat", rsi.forecast(r).assign_coords(period=["2024"])), "begins"),
        (plot.calibration, "Pass what diagnose returned"),
        (plot.countries, "Pass what compare_countries returned"),
        (plot.silence, "Pass what silence_sensitivity returned"),
        (lambda r: plot.overview(r[["signal"]]), "Expected a result of track"),
    ],
)
def test_mistakes_are_named_and_leave_no_figure_open(togo, call, message):
    with pytest.raises(rsi.RsiError, match=message):
        call(togo)
    assert not plt.get_fignums()


@pytest.mark.parametrize(("suffix", "start"), [("PNG", b"\x89PNG"), ("pdf", b"%PDF")])
def test_a_picture_is_saved_by_its_extension_and_closed(togo, tmp_path, suffix, start):
    save_picture(plot.culture(togo), tmp_path / f"culture.{suffix}")
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [start]
    with pytest.raises(rsi.RsiError, match="End its name in"):
        save_picture(plot.culture(togo).figure, tmp_path / "culture.bmp")
    assert not plt.get_fignums()
