"""Plots. Each draws on `ax`, or on new Axes, and returns them; two return a whole Figure."""

from rsi_seq.report.plot_analysis import calibration, countries, silence
from rsi_seq.report.plot_audit import gains
from rsi_seq.report.plot_effect import effect
from rsi_seq.report.plot_entity import entity, profile
from rsi_seq.report.plot_population import culture, drift, overview, trend
from rsi_seq.report.plot_threshold import threshold
from rsi_seq.report.plot_totals import totals

__all__ = [
    "calibration",
    "countries",
    "culture",
    "drift",
    "effect",
    "entity",
    "gains",
    "overview",
    "profile",
    "silence",
    "threshold",
    "totals",
    "trend",
]
