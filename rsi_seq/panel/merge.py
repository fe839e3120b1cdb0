"""Join panels whose entities, rules and attributes differ."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.language import tr
from rsi_seq.panel.columns import ON_REGISTER, ORIGINAL, filled, flags, presence
from rsi_seq.panel.contract import CELL, repeated, standard_panel

_OWN = {kept: key for key, kept in ORIGINAL.items()}


def union(old: xr.Dataset, new: xr.Dataset, dim: str) -> pd.Index:
    """The old labels, then the newcomers."""
    known = old.get_index(dim)
    other = new.get_index(dim)
    return known if known.equals(other) else known.append(other[~other.isin(known)])


def plain(data: xr.Dataset) -> xr.Dataset:
    """With NumPy arrays for pandas' categorical and nullable ones, which xarray cannot join."""
    return data.assign(
        {
            name: xr.Variable(v.dims, _as_numpy(pd.Series(v.data)), v.attrs)
            for name, v in data.variables.items()
            if name not in CELL and not isinstance(v.dtype, np.dtype) and v.dtype.kind != "M"
        }
    )


def extended(data: xr.Dataset, **labels: pd.Index) -> xr.Dataset:
    """Over these labels, with nothing in the cells of a new one."""
    labels = {dim: index for dim, index in labels.items() if not data.get_index(dim).equals(index)}
    if not labels:
        return data
    if "entity" in labels and _starts(labels["entity"], data):
        return extended(_padded(data, labels.pop("entity")), **labels)
    fills = {name: _nothing(v) for name, v in data.variables.items() if name not in data.indexes}
    texts = {dim: index.to_numpy(dtype=object) for dim, index in labels.items()}
    return data.reindex(texts, fill_value=fills)


def appended(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """The periods of both, which are on the same entities and rules."""
    variables = {
        name: _joined(name, old, new)
        for name in {**old.variables, **new.variables}
        if name not in CELL
    }
    periods = np.concatenate([old["period"].values, new["period"].values]).astype(object)
    coords = {"period": periods, "entity": old["entity"].variable, "rule": old["rule"].variable}
    extra = [name for name in variables if name in old.coords or name in new.coords]
    return xr.Dataset(variables, coords).set_coords(extra)


def revised(old: xr.Dataset, new: xr.Dataset, whole: bool) -> xr.Dataset:
    """`old` with the rows of `new` in place of its own, or with `whole` its periods."""
    has_row = presence(new)
    has_cell = _variable("listed", new, new) | _variable("listed_signal", new, new).notnull()
    masks = {"cell": has_cell & has_row, "row": has_row}
    marked = new.assign({f"_{name}": mask for name, mask in masks.items()})
    labels = {dim: union(old, new, dim) for dim in ("entity", "rule")}
    both = appended(extended(old, **labels), extended(marked, **labels))
    count = old.sizes["period"]
    kept = both.isel(period=slice(count))
    fresh = both.isel(period=slice(count, None))
    if not whole:
        fresh = _overlaid(kept, fresh, set(new.variables))
    kept = kept.drop_sel(period=fresh["period"].values, errors="ignore")
    return standard_panel(appended(kept, fresh).drop_vars(["_cell", "_row"]))


def with_table_rules(data: xr.Dataset, other: xr.Dataset, names: Collection[str]) -> xr.Dataset:
    """With those of `names` that the table of `other` has rows for no longer marked as `derived`.

    A rulebook marks a rule that one file lacks. Left so, it would hide the other file's signals.
    """
    candidates = set(names).intersection(other["rule"].values)
    if not candidates or not (mixed := (candidates & _derived(data)) - _derived(other)):
        return data
    others = ~data["rule"].isin(list(mixed)).variable
    marks = {name: data.variables[name] for name in ("derived", "listed")}
    return data.assign({name: mark.where(others, False) for name, mark in marks.items()})


def chunked_like(panel: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """With the chunks of entities that `other` has, if it has any."""
    sizes = other["signal"].chunksizes.get("entity")
    if sizes is None:
        return panel
    whole: dict[Hashable, Any] = dict.fromkeys(panel.dims, -1)
    whole |= {"period": 1, "entity": sizes}
    cells = {n: v for n, v in panel.variables.items() if "entity" in v.dims and n != "entity"}
    return panel.assign({n: v.chunk({dim: whole[dim] for dim in v.dims}) for n, v in cells.items()})


def _derived(data: xr.Dataset) -> set[str]:
    if "derived" not in data:
        return set()
    return set(data["rule"].values[flags(data, "derived", CELL)[-1].any("entity").values])


def _as_numpy(column: pd.Series) -> np.ndarray:
    """Floats, or else text: for whole numbers too, if a float would round them."""
    cells = column.astype(object)
    known = column.dropna().to_numpy()
    kind = known.dtype.kind
    if kind in "bf" or (kind in "iu" and (np.abs(known) < 2**53).all()):
        return cells.where(column.notna(), np.nan).to_numpy(dtype=float)
    return cells.where(column.notna(), "").map(str).to_numpy(dtype=object)


def _starts(entities: pd.Index, data: xr.Dataset) -> bool:
    return entities[: data.sizes["entity"]].equals(data.get_index("entity"))


def _padded(data: xr.Dataset, entities: pd.Index) -> xr.Dataset:
    """With newcomers at the end, which is far faster than a reindex.

    They get a chunk of their own, so that a store can see that history is untouched.
    """
    newcomers = entities[data.sizes["entity"] :]
    variables = {}
    for name, variable in data.variables.items():
        if "entity" in variable.dims and name != "entity":
            chunks = dict(variable.chunksizes) | {"entity": -1} if variable.chunks else {}
            blank = repeated(_blank(variable), {**variable.sizes, "entity": len(newcomers)}, chunks)
            variables[name] = xr.Variable.concat([variable, blank], "entity")
    labels = "entity", entities.to_numpy(dtype=object), data["entity"].attrs
    padded = data.drop_dims("entity").assign_coords(entity=labels).assign(variables)
    return padded.set_coords(list(data.coords))[list(data.variables)]  # in the same order


def _overlaid(old: xr.Dataset, new: xr.Dataset, supplied: set[Hashable]) -> xr.Dataset:
    """Where `new` has no row, or never had the column, the old value stands."""
    under = extended(old, period=new.get_index("period"))
    merged = {}
    for name, variable in new.variables.items():
        if "period" not in variable.dims or name == "period":
            continue
        if "entity" in variable.dims:
            taken = new.variables["_cell" if "rule" in variable.dims else "_row"]
        else:
            taken = filled(variable)
        if name not in supplied and name not in _OWN and name != "nil":
            taken = taken & filled(variable)
        merged[name] = variable.where(taken, under.variables[name]).astype(variable.dtype)
    return new.assign(merged)


def _joined(name: Hashable, old: xr.Dataset, new: xr.Dataset) -> xr.Variable:
    """One variable over the periods of both, or over none if it has none and has not changed."""
    first = _variable(name, old, new)
    second = _variable(name, new, old)
    if (first.dtype.kind in "OUT") != (second.dtype.kind in "OUT"):
        first, second = _of_one_kind(name, first, second)
    if "period" not in first.dims + second.dims:
        if name not in new.variables or name not in old.variables:
            return first if name in old.variables else second
        known = filled(first)
        if not (known & filled(second) & (first != second)).any():
            return first.where(known, second)
    # An attribute that changed, such as a firm's segment, takes a value for each period.
    dims = list(dict.fromkeys([*first.dims, *second.dims]))
    dims = dims if "period" in dims else ["period", *dims]
    lazy = first.chunksizes or second.chunksizes
    chunks = dict(lazy) | {"period": 1} if lazy else {}
    parts = [
        repeated(variable, {dim: {**old.sizes, **data.sizes}[dim] for dim in dims}, chunks)
        for variable, data in ((first, old), (second, new))
    ]
    if chunks:
        parts = [part.chunk(chunks) for part in parts]
    joined = xr.Variable.concat(parts, "period")
    joined.attrs = second.attrs | first.attrs
    return joined


def _variable(name: Hashable, data: xr.Dataset, other: xr.Dataset) -> xr.Variable:
    """A variable, or what stands for it where only the other panel has it."""
    if name in data.variables:
        return data.variables[name].to_base_variable()
    if name in _OWN and _OWN[str(name)] in data:
        return data.variables[_OWN[str(name)]]
    if name == "present":
        return presence(data)
    if name == ON_REGISTER and "appeared" in data:  # whom its formulas spoke of with no register
        return data.variables["appeared"]
    return _blank(other.variables[name])


def _of_one_kind(name: Hashable, first: xr.Variable, second: xr.Variable) -> list[xr.Variable]:
    """A column left wholly empty has no kind of its own."""
    for empty, full in ((first, second), (second, first)):
        if not filled(empty).any():
            blank = _blank(full)
            return [blank, full] if empty is first else [full, blank]
    raise RsiError(
        tr(
            "The attribute {name!r} holds text in one of the state and the new panel, and numbers "
            "in the other. Correct the column, or rename it.",
            name=name,
        )
    )


def _blank(like: xr.Variable) -> xr.Variable:
    """A scalar that stands for no value in a variable of this type."""
    dtype = like.dtype if isinstance(like.dtype, np.dtype) and like.dtype.kind in "fOmM" else None
    return xr.Variable((), np.array(_nothing(like), dtype))


def _nothing(variable: xr.Variable) -> Any:
    kind = variable.dtype.kind
    if kind in "mM":
        return np.array("NaT", variable.dtype)[()]
    return False if kind == "b" else "" if kind in "OUT" else np.nan
