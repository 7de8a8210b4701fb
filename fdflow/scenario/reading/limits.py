"""How much input is accepted. Each limit is far above real use, and is checked before the memory is spent."""

from fdflow.core.errors import InputError

MAX_FILE_BYTES = 2_000_000_000  # binary GIS files, packed or unpacked
MAX_TEXT_BYTES = 250_000_000  # CSV, GeoJSON, KML and the inside of a workbook
MAX_SMALL_BYTES = 5_000_000  # scenarios, antenna patterns and CRS definitions
MAX_PACKING_RATIO = 500  # applies above MAX_SMALL_BYTES
MAX_ARCHIVE_MEMBERS = 10_000
MAX_TILES = 10_000  # of one raster
MAX_LINE_CHARACTERS = 1_000_000
MAX_LINES = 10_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_ATTRIBUTES = 20_000
MAX_JSON_LISTS = 20_000_000  # a vertex is a list
MAX_SITES = 1_000_000
MAX_LINKS = 5_000_000
MAX_SIGNALS = 1_000_000
MAX_PATHS = 20_000_000  # in a table; each takes about 250 bytes in every process
MAX_BUILDINGS = 5_000_000
MAX_RASTER_CELLS = 500_000_000
MAX_RASTER_BLOCK_CELLS = 100_000_000


def check_limit(name: str, amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"{name}: too large: over the limit of {limit:,} {what}. Cut it down to what this plan needs")
