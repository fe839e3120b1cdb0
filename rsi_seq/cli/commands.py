"""Every command, under its heading in the help."""

from typing import Any

from rsi_seq.cli import analysis, decisions, demo, inputs, report, tracking
from rsi_seq.cli.effect import effect
from rsi_seq.cli.threshold import threshold
from rsi_seq.language import translatable

GROUPS: dict[str, list[Any]] = {
    translatable("Start"): [demo.demo, inputs.check, inputs.init, tracking.priors],
    translatable("Track"): [tracking.track, tracking.update, tracking.rewind, tracking.amend],
    translatable("Analyse"): [
        analysis.totals,
        analysis.nowcast,
        analysis.trend,
        effect,
        analysis.forecast,
        threshold,
        analysis.backtest,
        analysis.diagnose,
    ],
    translatable("Decide"): [
        decisions.score,
        decisions.audit,
        decisions.stopped,
        decisions.evaluate,
        decisions.explain,
        report.report,
    ],
}
