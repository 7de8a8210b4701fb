"""The table of `input.outside_signals`, as a spectrum survey gives it."""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.scenario.findings import EXAMPLES, Findings, shown
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import POWERS, Cell, parse_quantity
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.hints import explain_columns
from fdflow.scenario.reading.names import SiteNames, same_id
from fdflow.scenario.reading.schema import DEGREES, Schema, header_words, spelling
from fdflow.scenario.reading.table import Table
from fdflow.scenario.settings.applicability import ADD_A_CATALOGUE

KEY = "input.outside_signals"
_MHZ = {"khz": 0.001, "mhz": 1.0, "ghz": 1000.0}
_CENTRE_RANGE_MHZ = (100, 300_000)  # a bare number outside it is in GHz or kHz
_WIDTH_RANGE_MHZ = (0, 20_000)  # wider than any band
_LEVEL_RANGE_DBM = (-150, -1)  # from far under thermal noise; a higher one has lost its sign, or stands for "none"
_NOISE_WORDS = {"noise", "interference", "interferer"}


def _in_any_unit(names: str) -> str:
    return ",".join(f"{name} {unit}" for unit in (*_MHZ, "") for name in names.split(","))


SIGNALS = Schema(
    subject="signals",
    columns={
        "id": "site, site id, site name, node, node id, heard at, id",
        "centre": _in_any_unit("centre, center, centre frequency, center frequency, center freq, frequency, freq"),
        "width": _in_any_unit("width, channel width, bandwidth, channel bandwidth, bw"),
        "level": "dbm, level, signal, signal level, signal strength, rssi, power, noise, noise floor",
        "azimuth": "azimuth, bearing, direction, heading",
    },
    example="site,centre_mhz,width_mhz,dbm,azimuth_deg",
    max_rows=limits.MAX_SIGNALS,
    units={"level": POWERS},
    telltales={"azimuth": "azimuth bearing direction heading az"},
)


def read_signals(file: InputFile, names: SiteNames | None, findings: Findings) -> OutsideSignals:
    """Without `names`, because the sites could not be read, the table is only checked."""
    table = read_table(file, SIGNALS, findings)
    explain_columns(table, SIGNALS)
    table.require(SIGNALS, "id", "centre", "width", "level")
    if not len(table):
        table.doubt(f"it has a header but no signals. Add rows, or remove {KEY}")
    signals = OutsideSignals(
        centre_mhz=_read_mhz(table, "centre", _CENTRE_RANGE_MHZ),
        width_mhz=_read_mhz(table, "width", _WIDTH_RANGE_MHZ),
        dbm=table.numbers("level", POWERS, table.fault, _LEVEL_RANGE_DBM, is_required=True),
        azimuth_deg=table.parse("azimuth", _parse_azimuth, table.fault),
        site=np.full(len(table), -1) if names is None else _find_sites(table, names),
    )
    for row in np.flatnonzero(signals.width_mhz == 0):
        table.fault("a signal has no width. Give the MHz that it covers", table.place(row))
    return signals.take(signals.site >= 0)


def doubt_noise_columns(sites: Table, schema: Schema, has_catalogue: bool) -> None:
    """A level means nothing to a plan without its frequency and its width."""
    needs = "" if has_catalogue else f". That needs a catalogue: {ADD_A_CATALOGUE}"
    for header, samples in sites.unused.items():
        is_noise = _NOISE_WORDS & set(header_words(header)) and any(map(str.isdigit, "".join(samples)))
        if is_noise and spelling(header) not in (schema.stated or {}):
            sites.doubt(
                f"column {shown(header)} is not used, so the plan counts thermal noise alone. List each level with its "
                f"frequency and width in {KEY}, as {SIGNALS.example}{needs}"
            )


def _read_mhz(table: Table, key: str, within: tuple[float, float]) -> Floats:
    def with_unit(header: str) -> str | None:
        return next((word for word in header_words(header) if word in _MHZ), None)

    column = table.columns[key]
    rivals = tuple(rival._replace(unit=with_unit(rival.header)) for rival in column.rivals)
    table = replace(
        table, columns={**table.columns, key: column._replace(unit=with_unit(column.header), rivals=rivals)}
    )
    return table.numbers(key, _MHZ, table.fault, within, is_required=True)


def _parse_azimuth(cell: Cell) -> float:
    bare = cell.rstrip("°º ") if isinstance(cell, str) else cell
    azimuth_deg = parse_quantity(bare, dict.fromkeys(DEGREES, 1.0), 1.0, lambda: None)
    if not -180 <= azimuth_deg <= 360:
        raise ValueError("is not from 0 to 360 degrees; leave it blank for a signal from all round")
    return azimuth_deg % 360


def _find_sites(table: Table, names: SiteNames) -> Ints:
    """-1 where a row is at no site."""
    sites, n_unknown = np.full(len(table), -1), 0
    for row, name in enumerate(table.texts("id")):
        if (found := names.find(name)) is not None:
            sites[row] = names.site_of[found]
        elif same_id(name) in names.left_out:
            table.doubt(
                "signals at sites that were left out for their role or status are left out too", table.place(row)
            )
        else:
            n_unknown += 1
            hint = names.hint(name) if n_unknown <= EXAMPLES else ""
            table.fault("unknown site. Use the ids of the sites file, or remove the row", f"{table.place(row)}{hint}")
    return sites
