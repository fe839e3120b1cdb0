"""The plot of what `evaluate` returns."""

import xarray as xr
from matplotlib.axes import Axes

from rsi_seq.language import localised, tr, translatable
from rsi_seq.report import style
from rsi_seq.report.subject import expect

# Each ranking's name, colour and dashes. Lines differ in both, so that none relies on colour alone.
_LINES = {
    "outcomes": (translatable("Learnt from outcomes"), style.RED, "-"),
    "outcomes_amount": (
        translatable("Learnt, by amount"),
        style.INK,
        (0, (6, 1.5, 1, 1.5, 1, 1.5)),
    ),
    "history": (translatable("Learnt from history"), style.SERIES[5], (0, (5, 1, 1, 1))),
    "shortfall": (translatable("Expected shortfall"), style.BLUE, (0, (9, 1))),
    "risk": (translatable("Risk of the worst rule"), style.PURPLE, "-."),
    "amount": (translatable("Amount at stake"), style.SERIES[2], (0, (3, 1.5))),
    "last_signal": (translatable("Worst last signal"), style.ORANGE, ":"),
    "random": (translatable("Random draw"), style.GREY, (0, (4, 4))),
}


@localised
def gains(verdict: xr.Dataset, ax: Axes | None = None, *, language: str | None = None) -> Axes:
    """How much each ranking finds as more entities are audited. A higher curve is better.

    Args:
        verdict: What `evaluate` returned.
        ax: Where to draw; on new Axes by default.
        language: That of the labels.

    Returns:
        The Axes.

    Raises:
        RsiError: If `verdict` is not from `evaluate`.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate(entities=200)[0], rsi.scenario_rulebook())
        >>> rsi.plot.gains(rsi.evaluate(result)).figure.savefig("gains.png")
    """
    expect(verdict, "evaluate", "gains", "ranking", "share")
    ax = style.canvas(ax, height=5.0)
    found = {
        "findings": tr("Share of findings"),
        "amounts": tr("Share of the amount recovered"),
        "next_period": tr("Share of the next period's shortfall"),
    }[verdict.attrs.get("basis", "findings")]
    style.label(
        ax, tr("What each ranking would have found"), tr("Share of entities audited"), found
    )
    for ranking in verdict["ranking"].values:
        name, colour, dashes = _LINES[ranking]
        curve = verdict["gains"].sel(ranking=ranking)
        width = 1.0 if ranking == "random" else 1.7
        ax.plot(verdict["share"], curve, color=colour, ls=dashes, lw=width, label=tr(name))
    if (share := float(verdict.get("capacity_share", 1))) < 1:
        ax.axvline(share, color=style.GREY, lw=0.8, label=tr("The list's length"))
    for axis in "xy":
        style.scale(ax, True, axis)
    style.legend(ax)
    return ax
