"""Rules as people read them."""

import xarray as xr

from rsi_seq.language import tr
from rsi_seq.rules.rulebook import title_of_obligation, title_of_rule
from rsi_seq.tracking import results


def titles_of(result: xr.Dataset) -> dict[str, str]:
    """Each rule's title in the current language, by its name. One that has none keeps its name."""
    book = results.rulebook_of(result)
    return {name: title_of_rule(book, name) for name in result["rule"].values.tolist()}


def gap_titles(result: xr.Dataset) -> dict[str, str]:
    """What the amount missing under each rule is called.

    "VAT: filed" beside an amount would read as the VAT that was filed, so an obligation's gaps say
    what is missing. Any other keeps its rule's title.
    """
    book = results.rulebook_of(result)
    titles = titles_of(result)
    for name in titles:
        obligation, part = book.obligation_of(name) or ("", "")
        if part in ("filed", "paid"):
            tax = title_of_obligation(book, obligation)
            unfiled = tr("{tax} on returns that never came", tax=tax)
            titles[name] = unfiled if part == "filed" else tr("{tax} declared and unpaid", tax=tax)
    return titles
