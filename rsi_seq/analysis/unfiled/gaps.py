"""The totals of an obligation's filing, by the tax on the returns and not by their number."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from rsi_seq.analysis.titles import titles_of
from rsi_seq.analysis.unfiled.estimate import unfiled_totals
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.language import tr
from rsi_seq.tracking import results
from rsi_seq.tracking.results.notes import about


class ByValue(NamedTuple):
    """The table of `totals`, with the rules of filing weighted by the tax on each return."""

    table: dict[str, Floats]  # by (rule, period, group)
    squares: Floats  # the sum of the squared weights, likewise
    rules: Bools  # those that are so weighted. One that has no amounts is left as it was
    notes: list[str]

    @classmethod
    def of(
        cls,
        result: xr.Dataset,
        rules: list[str],
        group: xr.Variable,
        table: dict[str, Floats],
        squares: Floats,
    ) -> Self:
        """From the table in which these `rules` count returns."""
        copies = {name: values.copy() for name, values in table.items()}
        found = cls(copies, squares.copy(), np.zeros(len(squares), bool), [])
        notes: dict[str, list[str]] = {}
        for rule in rules:
            if (totals := unfiled_totals(result, rule, group, squares.shape[-1])) is None:
                note = tr("no return has an amount, so the gap is a number of returns.")
                notes.setdefault(note, []).append(titles_of(result)[rule])
                continue
            sums, unfiled = totals
            weight = sums.filed + sums.tax
            own = {"weight": weight}
            for end, opposite, tax in zip(
                ("", "_lower", "_upper"), ("", "_upper", "_lower"), unfiled, strict=True
            ):
                own[f"gap{end}"] = sums.late + tax
                with np.errstate(invalid="ignore"):
                    own[f"rate{opposite}"] = (sums.filed - sums.late) / (sums.filed + tax)
            own["reported_rate"] = own["rate"]
            k = results.position(result, "rule", rule)
            for name, values in own.items():
                found.table[name][k] = values
            found.squares[k] = sums.squares
            found.rules[k] = True
            if sums.tax.any():
                note = tr(
                    "the tax on the returns that never came is an estimate, which assumes that "
                    "those firms still trade. {share:.0%} of it is for firms that never filed, "
                    "which are taken to be like their peers.",
                    share=sums.from_peers.sum() / sums.tax.sum(),
                )
                notes.setdefault(note, []).append(titles_of(result)[rule])
        return found._replace(notes=[about(names, note) for note, names in notes.items()])
