"""How large a study may be. Past these sizes it is refused before any work is done."""

from collections.abc import Iterable
from itertools import islice

from ccopf_agents.errors import InputError

MAX_ISOS = 64
MAX_BUSES = 200_000
MAX_PERIODS = 2_016
"""A week of five-minute periods."""
MAX_BUS_PERIODS = 50_000_000
MAX_FARMS = 500
MAX_COMPONENTS = 50
MAX_NAME_LENGTH = 60
"""At four bytes a character this still fits a folder name."""
MAX_ROWS = 2_000_000
MAX_CELLS = 10_000_000
MAX_COLUMNS = 500_000
MAX_LINE_LENGTH = 10_000_000
MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 2**20, 2**14
"""Those of the xlsx format."""
MAX_JSON_ENTRIES = 10_000_000
"""Lists and mappings."""


def check_bus_count(source: str, buses: Iterable[object]) -> None:
    """Counts no further than the limit, so a reader can ask before it parses anything."""
    if sum(1 for _ in islice(buses, MAX_BUSES + 1)) > MAX_BUSES:
        raise InputError(f"{source} has more than the limit of {MAX_BUSES:,} buses.")


def check_bus_periods(source: str, buses: int, periods: int) -> None:
    if buses * periods > MAX_BUS_PERIODS:
        raise InputError(
            f"{source}: {periods:,} periods of {buses:,} buses are more than the limit of "
            f"{MAX_BUS_PERIODS:,} bus-periods. Use fewer periods."
        )


def check_table_size(source: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{source} has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Keep only the part that the study needs."
        )
