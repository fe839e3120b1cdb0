"""Entities grouped by one of their attributes."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, suggestion
from rsi_seq.io.read.vocabulary import key
from rsi_seq.language import tr
from rsi_seq.panel.columns import filled
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import last_position

MAX_GROUPS = 1_000
UNKNOWN = "(unknown)"
NAME = "name"  # the column of a list that names each entity
# The usual headers of an entity's name and of the office in charge of it, the surest first.
_NAMES = (
    *(NAME, "nom", "raison sociale", "dénomination", "nom ou raison sociale", "nom commercial"),
    *("entity name", "taxpayer name", "company name", "firm name", "business name", "legal name"),
    *("trade name", "dba name", "facility name", "nom du contribuable", "nom de l'entreprise"),
    *("nombre", "nome", "razón social", "razão social"),
)
_OFFICES = (
    *("office", "tax office", "bureau", "centre", "center", "centre des impôts", "centre fiscal"),
    *("centre de gestion", "service", "oficina"),
)


def groups(result: xr.Dataset, by: str) -> tuple[np.ndarray, list[str]]:
    """Each entity's group by (period, entity), as a position in the sorted names.

    An entity with no value in a period keeps its last one. The last name is `UNKNOWN`.
    """
    codes, names = group_codes(result, by)
    return codes.set_dims({dim: result.sizes[dim] for dim in ("period", "entity")}).values, names


def group_codes(result: xr.Dataset, by: str | None) -> tuple[xr.Variable, list[str]]:
    """As `groups`, over the attribute's own dimensions. None makes one group."""
    if by is None:
        return xr.Variable("entity", np.zeros(result.sizes["entity"], np.int16)), [UNKNOWN]
    known = attributes(result)
    attribute = known[attribute_named(by, known)]
    rows = attribute.set_dims(("period", "entity"))
    codes = np.empty(rows.shape, np.int16)
    positions: dict[str, int] = {}  # of each label, in the order in which it was met
    for t, row in enumerate(rows):  # a period at a time, since text can be large
        local, values = pd.factorize(row.values)
        labels = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values]
        found = [positions.setdefault(label, len(positions)) if label else -1 for label in labels]
        if len(positions) > MAX_GROUPS:
            raise RsiError(
                tr(
                    "The attribute {name!r} has {count:,} values, past the limit of {most:,} "
                    "groups. Put it in bands first.",
                    name=by,
                    count=len(positions),
                    most=MAX_GROUPS,
                )
            )
        codes[t] = np.array([*found, -1])[local]
        if t:
            np.copyto(codes[t], codes[t - 1], where=codes[t] < 0)
    names = sorted(positions)
    codes = np.array([*map(names.index, positions), len(names)], np.int16)[codes]
    return xr.Variable(attribute.dims, codes.reshape(attribute.shape)), [*names, UNKNOWN]


def attributes(result: xr.Dataset) -> dict[str, xr.Variable]:
    """The panel's variables by entity, or by (period, entity)."""
    return {
        str(name): variable.to_base_variable().transpose(..., "entity")
        for name, variable in results.inputs_of(result).variables.items()
        if name != "entity" and {"entity"} <= {*variable.dims} <= {"period", "entity"}
    }


def attribute_named(header: str, known: Collection[str]) -> str:
    """The attribute that a user means by a header."""
    if (name := column_named(header, known)) is None:
        hint = suggestion(str(header), known)
        raise RsiError(tr("Entities have no attribute {name!r}. {hint}", name=header, hint=hint))
    return name


def column_named(header: str, known: Collection[str]) -> str | None:
    """That name, or else the only one that differs by case, accents, spaces or punctuation."""
    if header in known:
        return header
    alike = [name for name in known if key(name) == key(str(header))]
    return alike[0] if len(alike) == 1 else None


def names_among(known: Collection[str]) -> list[str]:
    """The attributes that name an entity, and so say nothing of its conduct."""
    return [name for header in _NAMES for name in known if key(name) == key(header)]


def office_among(known: Collection[str]) -> str | None:
    """The attribute that says which office is in charge of an entity, if there is one."""
    return next(filter(None, (column_named(header, known) for header in _OFFICES)), None)


def with_identities(table: pd.DataFrame, result: xr.Dataset, by: str | None) -> pd.DataFrame:
    """A table of entities with two more columns where the panel has them: `name`, and `by`."""
    known = attributes(result)
    wanted = {NAME: names[0]} if (names := names_among(known)) else {}
    if by is not None:
        wanted[by] = attribute_named(by, known)
    places = result.get_index("entity").get_indexer(table["entity"])
    added = {
        header: last_values(known[name].isel(entity=places)).to_numpy()
        for header, name in wanted.items()
        if header not in table
    }
    return table.assign(**added)


def last_values(attribute: xr.Variable, along: str = "period") -> pd.Series:
    """Each entity's last known value, or NaN if it never had one."""
    rows = attribute.compute().set_dims((along, "entity"))
    last = last_position(filled(rows).values)[-1]
    values = rows.values[last, np.arange(len(last))]
    return pd.Series(values, dtype=object if rows.dtype.kind in "OUT" else None).where(last >= 0)
