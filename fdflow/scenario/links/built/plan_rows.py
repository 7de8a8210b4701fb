"""An earlier plan as the rows of a table of built links."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fdflow.core.arrays import Floats
from fdflow.core.errors import InputError
from fdflow.scenario.findings import shown
from fdflow.scenario.links.built.hops import Source
from fdflow.scenario.links.built.rows import Row
from fdflow.scenario.links.built.tuning import Channel, channels_in
from fdflow.scenario.links.earlier_plan import EarlierPlan, EarlierUnit, find_ends
from fdflow.scenario.links.product_names import find_product, unknown_product
from fdflow.scenario.products import Block
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.settings.keys import Settings

_MOST_CHANNELS = 100_000  # of one width; a file that has more is no plan


def plan_rows(
    file: InputFile, plan: EarlierPlan, settings: Settings, grid_north_deg: Floats, source: Source
) -> list[Row]:
    if any(not unit.radio for unit in plan.links.values()) and len(settings.products) > 1:
        raise InputError(
            f"{source.name}: this plan was made without a catalogue, so it names no radios. Export its links with "
            "`fdflow export --format csv`, add a column radio, and name that table"
        )
    rows, products = [], {unit.radio: find_product(unit.radio, settings) for unit in plan.links.values()}
    for pair, unit in plan.links.items():
        place = " to ".join(map(shown, pair))
        if (nodes := find_ends(file, pair, source.names, source.findings)) is None:
            continue
        if (product := products[unit.radio]) is None:
            source.fault(f"a built link {unknown_product(settings)}", f"{place}: {shown(unit.radio)}")
            continue
        stated: dict[str, Any] = {"radio": product, "from_phase": unit.phase, "from_power": unit.power_dbm}
        stated |= {"from_sector": unit.sector, "duplex": "full" if unit.is_full_duplex else None}
        if unit.sector and unit.sector in plan.aims_deg and source.is_sector(product):
            azimuth_deg, stated["sector_tilt"] = plan.aims_deg[unit.sector]
            stated["sector_azimuth"] = azimuth_deg + grid_north_deg[source.names.site_of[nodes[0]]]
        if product < len(source.catalogue.band_products):
            stated["tuned"] = _channel(unit, product, plan.blocks_mhz, place, source)
        rows.append(Row(nodes, place, {key: value for key, value in stated.items() if value is not None}))
    return rows


def _channel(
    unit: EarlierUnit, product: int, blocks_mhz: Mapping[str, list[tuple[float, float]]], place: str, source: Source
) -> Channel | None:
    """By its number in the blocks that the plan had, where it says what those were."""
    if unit.channel is None or unit.channel_mhz is None:
        return None
    band = source.catalogue.band_of(source.catalogue.band_products[product])
    if blocks := blocks_mhz.get(unit.radio):
        band = replace(band, blocks=tuple(Block(*edges_mhz) for edges_mhz in blocks))
    is_plausible = band.width_mhz / unit.channel_mhz < _MOST_CHANNELS
    if is_plausible and unit.channel < len(channels := channels_in(band, unit.channel_mhz)):
        return channels[unit.channel]
    source.doubt("links have a channel that their band lacks, so theirs is not known. Check the band's blocks", place)
    return None
