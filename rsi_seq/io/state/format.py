"""What marks a file as a state, and how older formats are brought up to date."""

import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.language import tr
from rsi_seq.tracking.migration import from_format_1, from_format_2, warn_if_unsigned

FORMAT = 3
# To change the format, raise FORMAT and add the step from the old number to the next one here.
MIGRATIONS: dict[int, Callable[[xr.Dataset], xr.Dataset]] = {1: from_format_1, 2: from_format_2}

VERSION = "rsi_seq_format"
REVISION = "rsi_seq_revision"
DESCRIPTION = "rsi_seq_reading"  # of the latest files, as JSON. A state need not have one

Attrs = dict[str, Any]


def new_header() -> Attrs:
    """The attributes that mark one save. No two saves have the same revision."""
    return {VERSION: FORMAT, REVISION: secrets.token_hex(8)}


def check_header(attrs: Mapping[str, Any], path: Path) -> None:
    """Refuse a file that is not a state in a format this program reads."""
    if VERSION not in attrs:
        raise foreign(path)
    version = attrs[VERSION]
    if isinstance(version, int) and version > FORMAT:
        raise RsiError(
            tr(
                "'{path}' is in state format {version}, which is newer than this program's format "
                "{own}. Upgrade rsi-seq.",
                path=path,
                version=version,
                own=FORMAT,
            )
        )
    if version not in (*MIGRATIONS, FORMAT) or REVISION not in attrs:
        raise damaged(
            path,
            tr("Its header, of format {version!r}, is not one that save writes.", version=version),
        )


def migrate(state: xr.Dataset, version: int) -> xr.Dataset:
    """Bring a state of format `version` to the current one."""
    for step in range(version, FORMAT):
        state = MIGRATIONS[step](state)
    warn_if_unsigned(state)
    return state


def foreign(path: Path) -> RsiError:
    """The error for a file that was never a state."""
    return RsiError(
        tr("'{path}' is not a saved state. Give a file that track or save wrote.", path=path)
    )


def damaged(path: Path, fault: str) -> RsiError:
    """The error for a state that cannot be trusted. `fault` is a sentence."""
    return RsiError(
        tr(
            "The state '{path}' is damaged. {fault} Restore it from a backup.",
            path=path,
            fault=fault,
        )
    )
