"""The links of a plan from a catalogue: how to aim and set the radio at each end, and what it carries.

Arrays are (row, side) as in the design: each entry is for the radio at that end, and for what it sends.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.plans import RELATIVE_SLACK
from fdflow.engine.record import RecordOf
from fdflow.models.equipment.airtime import arc_airtime
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.margin.measure import rate_to_carry_mbps
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.digest import is_spare
from fdflow.models.equipment.report.interference import Disturbance
from fdflow.models.equipment.report.materials import is_bought
from fdflow.models.equipment.report.sector_table import true_azimuth_deg
from fdflow.models.equipment.verifier import radio_mbps
from fdflow.models.equipment.verifier.antennas import wanted_gain
from fdflow.models.equipment.verifier.rates import step_ladder
from fdflow.report.columns import aim, decibels, guessed_heights, length_m, spare_fade_db
from fdflow.scenario.products import Band

Columns = dict[str, NDArray[Any]]

LINK_COLUMNS = (
    "from", "to", "radio", "status", "use", "band", "channel_mhz", "channel", "dfs", "duplex", "length_m",
    "sites_lost", "rain_margin_db", "rain_outage_min", "multipath_outage_min", "weather_outage_min", "rain_qualifier",
    "guessed_heights", "own_fade_db",
)  # fmt: skip
"""Those that are given once for a link, as they are at its `from`. But `radio` is never the client."""

_OUTAGES = ("rain_outage_min", "multipath_outage_min", "weather_outage_min")
_WHOLE = ("channel", "phase", "power_dbm", "mcs_step")


def end_table(
    record: RecordOf[EquipmentPlan],
    sites_lost: Ints,
    outages: pd.DataFrame,
    disturbance: Disturbance,
    reserve_db: Floats,
) -> pd.DataFrame:
    """Row 2·r + side is for that end of the design's row r. What a wire alone does not have is NaN, or empty text."""
    plan, sites = record.plan, record.scenario.sites
    network, design = plan.network, plan.design
    ends, ids = network.ends[design.links], np.array(sites.ids, dtype=object)
    near, far, on_air = ends.ravel(), ends[:, ::-1].ravel(), design.has_radio
    aims = {name.removeprefix("from_"): values for name, values in aim(sites, near, far).items() if "from_" in name}
    settings, wired_mbps = _radio_columns(plan, reserve_db), network.wired_mbps[design.links]
    radios, sectors = settings.pop("radio"), sector_ids(plan)
    airtime = arc_airtime(design.load_mbps - wired_mbps, plan.capacity_mbps - wired_mbps)
    columns = {
        "from": ids[near],
        "to": ids[far],
        "radio": radios,
        "status": np.select([~on_air, is_bought(plan)], ["wire", "new"], "built").repeat(2),
        "use": np.where(is_spare(plan), "spare", "working").repeat(2),
        **settings,
        "length_m": length_m(sites, near, far),
        **{name: np.where(on_air.repeat(2), values, np.nan) for name, values in aims.items()},
        "capacity_mbps": plan.capacity_mbps,
        "wired_mbps": wired_mbps,
        "load_mbps": design.load_mbps,
        "uplink_mbps": design.uplink_mbps,
        "downlink_mbps": design.downlink_mbps,
        "margin_db": _margin_db(plan),
        "rain_margin_db": outages["rain_margin_db"].replace([-np.inf, np.inf], np.nan).to_numpy().repeat(2),
        **{name: np.where(on_air, outages[name], np.nan).repeat(2) for name in _OUTAGES},
        "rain_qualifier": np.where(on_air & outages["rain_outage_min"].notna(), outages["qualifier"], "").repeat(2),
        "sites_lost": sites_lost.repeat(2),
        "guessed_heights": np.where(on_air, guessed_heights(record.scenario, ends[:, 0], ends[:, 1]), "").repeat(2),
        "own_fade_db": disturbance.own_fade_db.repeat(2),
        "interferer_from": np.append(ids[near], "")[disturbance.interferers.rows[:, 0]],
        "interferer_to": np.append(ids[far], "")[disturbance.interferers.rows[:, 0]],
        "interferer_dbm": decibels(disturbance.interferers.received_w[:, 0]) + 30,
        "outside_dbm": decibels(disturbance.outside_mw),
        "airtime": np.where(on_air[:, None], airtime, np.nan),
        "sector": sectors,
        "far_radio": radios[:, ::-1],
        "far_sector": sectors[:, ::-1],
        **_sector_aims(record, sectors != ""),
        "fibre": np.select([network.is_root[near], design.is_new_root[near]], ["built", "new"], ""),
    }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.astype(dict.fromkeys(_WHOLE, "Int64") | {"dfs": "boolean"})


def link_table(ends: pd.DataFrame, first_ends: Ints) -> pd.DataFrame:
    """One row for each link. `first_ends` are the rows of `ends` that become its `from`."""
    near, far = (ends.iloc[rows].reset_index(drop=True) for rows in (first_ends, first_ends ^ 1))
    is_client = (near["sector"] == "") & (far["sector"] != "")
    both = near[list(LINK_COLUMNS)].assign(
        radio=near["radio"].mask(is_client, far["radio"]), load_mbps=near["load_mbps"] + far["load_mbps"]
    )
    own = [
        end.drop(columns=[*LINK_COLUMNS, "far_radio", "far_sector"]).assign(radio=end["radio"]) for end in (near, far)
    ]
    return pd.concat([both, own[0].add_prefix("from_"), own[1].add_prefix("to_")], axis=1)


def sector_ids(plan: EquipmentPlan) -> NDArray[Any]:
    """As `plan.json` has them, and empty for any other unit."""
    return plan.to_dataframe().reindex(columns=["sector"], fill_value="").fillna("").to_numpy(object).reshape(-1, 2)


def _sector_aims(record: RecordOf[EquipmentPlan], is_sector: Bools) -> Columns:
    """With these the table alone can be read back as built."""
    design = record.plan.design
    aims = {"azimuth": true_azimuth_deg(record.scenario, design.units), "tilt": design.units.tilt_deg}
    return {f"sector_{name}_deg": np.where(is_sector, design.at_ends(deg), np.nan) for name, deg in aims.items()}


def _radio_columns(plan: EquipmentPlan, reserve_db: Floats) -> Columns:
    n_rows, columns = len(plan.design.links), Columns()
    for position in range(len(plan.network.catalogue.band_products)):
        rows = np.flatnonzero(plan.design.radio == position)
        for name, values in (_settings(plan, rows, position) | _levels(plan, rows, position, reserve_db[rows])).items():
            is_text = np.asarray(values).dtype.kind == "U"
            blank = np.full((n_rows, 2), "", object) if is_text else np.full((n_rows, 2), np.nan)
            columns.setdefault(name, blank)[rows] = values
    return columns


def _settings(plan: EquipmentPlan, rows: Ints, position: int) -> dict[str, Any]:
    catalogue, design = plan.network.catalogue, plan.design.rows(rows)
    channels, band = catalogue.channels, catalogue.band_of(catalogue.band_products[position])
    units = design.units.take(design.unit_at)
    phase, is_full, apart_mhz = units.phase, units.phase == BOTH_PHASES, band.phase_1_offset_mhz
    lowest_mhz = (channels.low_mhz + channels.high_mhz)[units.channel] / 2
    return {
        "radio": np.array([product.name for product in catalogue.products])[units.product],
        "band": band.name,
        "centre_mhz": lowest_mhz + apart_mhz * (phase == 1),
        "paired_centre_mhz": lowest_mhz + apart_mhz * (phase != 1) if apart_mhz else np.nan,
        "offset_mhz": lowest_mhz - band.low_mhz,
        "channel_mhz": channels.width_mhz[units.channel],
        "channel": channels.number[units.channel],
        "dfs": channels.dfs[units.channel],
        "duplex": np.where(is_full, "full", band.duplexing),
        "phase": np.where(is_full, np.nan, phase),
        "sends_in": np.array(phase_names(band))[phase],
        "power_dbm": units.power_dbm,
        "eirp_dbm": units.power_dbm + np.array([product.gain_dbi for product in catalogue.products])[units.product],
    }


def phase_names(band: Band) -> tuple[str, str, str]:
    """Of phase 0, of phase 1 and of full duplex."""
    if band.duplexing == "fdd":
        return "low block", "high block", "both blocks"
    if band.phase_share == 0.5:
        return "first half", "second half", "both halves"
    return f"first {100 * band.phase_share:g} %", f"last {100 * (1 - band.phase_share):g} %", "all the time"


def _levels(plan: EquipmentPlan, rows: Ints, position: int, reserve_db: Floats) -> dict[str, Any]:
    """In full duplex, those of the worse phase."""
    network, design = plan.network, plan.design.rows(rows)
    radio, sinr = network.catalogue.band_products[position], plan.sinr[rows]
    received_dbm = design.at_ends(design.units.power_dbm) + decibels(wanted_gain(network, design))[:, None]
    sinr_db = decibels(np.where(sinr > 0, sinr, np.inf).min(axis=2) * (1 + RELATIVE_SLACK))
    needed_db, _ = step_ladder(network, design)
    step = ((sinr_db[..., None] >= needed_db) * np.arange(1, 1 + needed_db.shape[2])).max(axis=2)
    bit_per_hz, width_mhz = np.zeros(step.shape), network.catalogue.channels.width_mhz[design.channel]
    for mhz in radio.channel_mhz:
        bit_per_hz[width_mhz == mhz] = np.append(0.0, radio.steps(mhz).bit_per_hz)[step[width_mhz == mhz]]
    return {
        "expected_rx_dbm": received_dbm[:, ::-1] + reserve_db[:, None],
        "received_dbm": received_dbm,
        "sinr_db": sinr_db,
        "mcs_step": step,
        "bit_per_hz": bit_per_hz,
    }


def _margin_db(plan: EquipmentPlan) -> Floats:
    network, design = plan.network, plan.design
    on_air_mbps = design.load_mbps - network.wired_mbps[design.links]
    needed_mbps = rate_to_carry_mbps(design, on_air_mbps, radio_mbps(network, design, plan.sinr))
    return spare_fade_db(plan.sinr, lambda sinr: radio_mbps(network, design, sinr), needed_mbps)
