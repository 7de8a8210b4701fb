"""The work orders of a plan, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fdflow.engine.record import RecordOf
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import BOTH_PHASES, NO_UNIT
from fdflow.models.equipment.orders import Action, Order, Step, Unit, work_steps
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.link_table import phase_names, sector_ids
from fdflow.report.text import counted
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.links.paths import grid_north_deg
from fdflow.scenario.products import Sector

COLUMNS = (
    "order", "stage", "step", "site", "action", "radio", "sector", "towards", "detail",
    "n_off_air", "off_air", "slowed",
)  # fmt: skip


def order_table(record: RecordOf[EquipmentPlan]) -> pd.DataFrame:
    """A row for each order. What a step does to other sites and links stands in its first row."""
    words = _Words(record)
    rows = [row for number, step in enumerate(work_steps(record.plan), 1) for row in words.rows(number, step)]
    return pd.DataFrame([(number, *row) for number, row in enumerate(rows, 1)], columns=COLUMNS)


def order_summary(orders: pd.DataFrame) -> str:
    """Such as "14 in 8 steps: 10 install, 4 retune; 2 steps take up to 3 sites off the air". It holds no name."""
    if not len(orders):
        return "none"
    counts, outages = orders["action"].value_counts(), orders["n_off_air"][orders["n_off_air"] > 0]
    kinds = ", ".join(f"{counts[action.value]:,} {action}" for action in Action if action.value in counts)
    line = f"{len(orders):,} in {counted(orders['step'].nunique(), 'step')}: {kinds}"
    if not len(outages):
        return line + "; no site goes off the air" * bool((orders["action"] != Action.INSTALL.value).any())
    steps = "1 step takes" if len(outages) == 1 else f"{len(outages):,} steps take up to"
    return f"{line}; {steps} {counted(outages.max(), 'site')} off the air"


class _Words:
    def __init__(self, record: RecordOf[EquipmentPlan]) -> None:
        self._network, design = record.plan.network, record.plan.design
        self._ids, self._products = self._network.site_ids, self._network.catalogue.products
        self._sector_ids = dict(zip(design.unit_at.ravel().tolist(), sector_ids(record.plan).flat, strict=True))
        self._sector_ids[NO_UNIT] = ""
        self._grid_north_deg = grid_north_deg(record.scenario)
        self._has_built_radio = np.isin(np.arange(len(self._ids)), self._network.ends[self._network.built.links])

    def rows(self, number: int, step: Step) -> Iterator[tuple[Any, ...]]:
        off_air = ", ".join(self._ids[site] for site in step.off_air)
        effects = len(step.off_air), off_air, ", ".join(map(self._network.link_name, step.slowed))
        for order in step.orders:
            what = self._ids[order.site], order.action.value, *self._names(order.after or order.before)
            yield step.stage, number, *what, self._detail(order), *effects
            effects = 0, "", ""

    def _names(self, unit: Unit | None) -> tuple[str, str, str]:
        """Its product, its id if it is a sector of the plan, and else the site that it is aimed at."""
        if unit is None:
            return "", "", ""
        product = self._products[unit.product]
        return product.name, self._sector_ids[unit.in_plan], "" if self._is_sector(unit) else self._ids[unit.far_site]

    def _detail(self, order: Order) -> str:
        before, after = order.before, order.after
        if order.mast:
            again = " Align its standing links again, at both ends." * bool(self._has_built_radio[order.site])
            return f"Raise the antennas from {order.mast.from_m:g} m to {order.mast.to_m:g} m above the ground.{again}"
        if after is None:
            return "Make the site a root." if before is None else f"Switch off {self._unit(order.site, before)}."
        if before is None:
            return f"Install {self._unit(order.site, after)}: {', '.join(self._settings(after))}."
        changes = ", and to ".join(
            f"{now} in place of {then}" if then else now
            for then, now in zip(self._settings(before), self._settings(after), strict=True)
            if then != now
        )
        if order.action is Action.MOVE:
            moved = f"Move the {self._products[after.product].name} to sector {self._sector_ids[after.far_in_plan]}"
            return f"{moved}, and set it to {changes}." if changes else f"{moved}."
        return f"Set {self._unit(order.site, after)} to {changes}."

    def _unit(self, site: int, unit: Unit) -> str:
        name = self._products[unit.product].name
        if self._is_sector(unit):
            azimuth_deg = round(unit.azimuth_deg + self._grid_north_deg[site]) % 360
            return f"the {name} (azimuth {azimuth_deg}° true, tilt {unit.tilt_deg:zg}°)"
        sector = self._sector_ids[unit.far_in_plan]
        return f"the {name} towards {f'sector {sector}' if sector else self._ids[unit.far_site]}"

    def _settings(self, unit: Unit) -> tuple[str, str, str]:
        """Its channel, its phase and its power. Each is empty if it is not known."""
        power = "" if np.isnan(unit.power_dbm) else f"{unit.power_dbm:zg} dBm"
        if unit.channel == NO_CHANNEL:
            return "", "", power
        channels = self._network.catalogue.channels
        band = self._network.catalogue.bands[channels.band[unit.channel]]
        centre_mhz = (channels.low_mhz[unit.channel] + channels.high_mhz[unit.channel]) / 2
        paired = f" and {centre_mhz + band.phase_1_offset_mhz:.10g}" * (band.duplexing == "fdd")
        channel = f"{centre_mhz:.10g}{paired} MHz ({channels.width_mhz[unit.channel]:g} wide)"
        if unit.phase == NO_PHASE:
            return channel, "", power
        sends_in = phase_names(band)[unit.phase]
        return channel, "full duplex" if unit.phase == BOTH_PHASES else f"phase {unit.phase} ({sends_in})", power

    def _is_sector(self, unit: Unit) -> bool:
        return isinstance(self._products[unit.product], Sector)
