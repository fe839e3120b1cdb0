"""How much is read. Each limit is checked before the memory is asked for."""

from rsi_seq.errors import RsiError

MAX_BYTES = 4 * 2**30  # of one file, unpacked
MAX_TABLE_CELLS = 1_000_000_000  # rows x columns of a Parquet file or a Dataset
MAX_SHEET_CELLS = 100_000_000  # from A1 to a sheet's last cell
MAX_COLUMNS = 10_000
MAX_RULES = 1_000
MAX_VALUES = 1_000_000_000  # periods x entities x (rules + attributes); below 2^31
SPARSE_FROM = 50_000_000  # a panel with more cells than this...
MOST_CELLS_A_VALUE = 50  # ...needs a value in at least one cell of so many


def check_limit(count: int, limit: int, what: str, place: str, mend: str) -> None:
    if count > limit:
        raise RsiError(f"{place} has {count:,} {what}, past the limit of {limit:,}. {mend}")


def check_bytes(count: int, name: str) -> None:
    check_limit(count, MAX_BYTES, "bytes", name, "Split it, such as into one file a year.")
