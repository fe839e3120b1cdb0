"""An office's records inside a state: each table as the bytes of an Arrow file."""

import json
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from rsi_seq.io.state.format import damaged
from rsi_seq.language import tr
from rsi_seq.panel.contract import RECORDS
from rsi_seq.panel.records.ledger import Ledger, Sheet
from rsi_seq.panel.records.provenance import Provenance
from rsi_seq.panel.records.stacking import RECEIPT
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.tracking.results import rulebook_of

KEY = "rsi_seq_records"  # the attribute that lists the tables, and the start of their names
_LABELS = ("first", "last", "last_due", "entities", "rules", "variables")
_TABLES = ("returns", "payments", "register")
_DATES = ("as_of", "reached")
_PIECE = 1 << 28  # bytes in one array, well below the 2 GB that Zarr can compress at once


def with_ledger(result: xr.Dataset) -> xr.Dataset:
    """The result with its records as variables. A selection of entities is saved without them."""
    found = result.encoding.get(RECORDS)
    if found is None or (found.has_obligations and not found.describes(result)):
        return result
    ledger = found.ledger
    sheets = [(kind, getattr(ledger, kind)) for kind in _TABLES if getattr(ledger, kind)]
    sheets += [("joins", sheet) for sheet in ledger.joins]
    arrays: dict[str, xr.Variable] = {}
    tables = []
    for kind, sheet in sheets:
        packed = _packed(sheet.rows)
        names = []
        for start in range(0, len(packed), _PIECE):
            names.append(f"{KEY}_{len(arrays)}")
            arrays[names[-1]] = xr.Variable(f"{names[-1]}_bytes", packed[start : start + _PIECE])
        tables.append({"kind": kind, "name": sheet.name, "arrays": names})
    header = {name: getattr(found, name) for name in _LABELS}
    header |= {name: str(day) for name in _DATES if (day := getattr(ledger, name))}
    header |= {"merge_ids": ledger.merge_ids, "tables": tables}
    return result.assign(arrays).assign_attrs({KEY: json.dumps(header)})


def split_ledger(state: xr.Dataset, path: Path) -> tuple[xr.Dataset, dict[str, Provenance]]:
    """The inverse of `with_ledger`: the result, and what belongs in its `encoding`."""
    if KEY not in state.attrs:
        return state, {}
    try:
        header = json.loads(state.attrs[KEY])
        found = _provenance(header, state)
    except (ValueError, KeyError, TypeError, OSError, pa.ArrowException):
        raise damaged(path, tr("The office's records in it cannot be read.")) from None
    result = state.drop_vars([name for table in header["tables"] for name in table["arrays"]])
    result.attrs = {key: value for key, value in state.attrs.items() if key != KEY}
    return result, {RECORDS: found}


def _provenance(header: dict[str, Any], state: xr.Dataset) -> Provenance:
    days: dict[str, Any] = {n: date.fromisoformat(header[n]) for n in _DATES if n in header}
    ledger = Ledger(merge_ids=header["merge_ids"], **days)
    for table in header["tables"]:
        packed = np.concatenate([state[name].values for name in table["arrays"]])
        sheet = Sheet(table["name"], _unpacked(packed))
        value: Any = (*ledger.joins, sheet) if table["kind"] == "joins" else sheet
        ledger = replace(ledger, **{table["kind"]: value})
    book = rulebook_of(state) if ledger.returns else Rulebook()
    return Provenance(ledger, book, **{name: header[name] for name in _LABELS})


def _packed(rows: pd.DataFrame) -> np.ndarray:
    table = pa.Table.from_pandas(rows, preserve_index=False).replace_schema_metadata()
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _unpacked(packed: np.ndarray) -> pd.DataFrame:
    table = pa.ipc.open_stream(pa.py_buffer(packed)).read_all()
    return table.to_pandas(types_mapper={pa.large_string(): RECEIPT}.get)
