"""Rules as people read them."""

import xarray as xr

from rsi_seq.tracking import results


def titles_of(result: xr.Dataset) -> dict[str, str]:
    """Each rule's title in the current language, by its name. One that has none keeps its name."""
    book = results.rulebook_of(result)
    return {name: book.rule(name).local_title or name for name in result["rule"].values.tolist()}
