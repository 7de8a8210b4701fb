"""A plan with real equipment: a design that the verifier has accepted, with what is known about it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdflow.core.arrays import Floats
from fdflow.core.plans import RELATIVE_SLACK, Unserved, VerifiedPlan, Violation
from fdflow.models.equipment import verifier
from fdflow.models.equipment.design import BOTH_PHASES, NO_UNIT, SITE_FIELDS, Design
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.margin.measure import margins_db
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.scenario.masts import Mast

_SETTINGS = {"radio": "object", "channel_mhz": "float", "channel": "Int64", "phase": "Int64", "power_dbm": "Int64"}
"""What a radio is set to, with each one's type in a table. A wire alone has none of them."""


@dataclass(frozen=True, eq=False, repr=False)
class EquipmentPlan(VerifiedPlan):
    """Holds under exact SINR and after each failure: constructing one runs the verifier, and fails on any violation.

    It keeps read-only copies of its design and its network. The paths between sites are large, and are shared.
    """

    network: EquipmentNetwork
    design: Design
    lower_bound: float | None = None
    reasons: Mapping[str, Unserved] = field(default_factory=dict)  # for unserved and for exposed sites
    history: tuple[Step, ...] = ()
    value_bound: float | None = None  # the most that any plan within the budget could serve
    earlier_stages: tuple["EquipmentPlan", ...] = ()

    def __post_init__(self) -> None:
        self._keep_copies(design=self.design)
        violations = verifier.find_violations(self.network, self.design)
        if self.earlier_stages:
            violations += verifier.find_stage_violations(self.network, [stage.design for stage in self.stages])
        if (
            self.value is not None
            and self.value_bound is not None
            and self.value > self.value_bound * (1 + RELATIVE_SLACK)
        ):
            violations.append(
                Violation("value_bound", "plan", f"serves {self.value}, above its bound {self.value_bound}")
            )
        self._refuse(violations)

    @cached_property
    def costs(self) -> verifier.EquipmentCosts:
        return verifier.cost_breakdown(self.network, self.design)

    @property
    def cost(self) -> float:
        return self.costs.total

    @property
    def value(self) -> float | None:
        """Of the sites that it serves, or None if no site has one."""
        has_value = self.network.has_value
        return float(self.network.value[has_value & self.design.served].sum()) if has_value.any() else None

    @property
    def stages(self) -> tuple["EquipmentPlan", ...]:
        return (*self.earlier_stages, self) if self.earlier_stages else ()

    @property
    def unserved(self) -> list[str]:
        return self.network.ids_of(~self.design.served)

    @property
    def exposed(self) -> list[str]:
        return self.network.ids_of(self.design.exposed)

    @property
    def new_roots(self) -> list[str]:
        return self.network.ids_of(self.design.is_new_root)

    @property
    def relays(self) -> list[str]:
        """The sites that are no root, and have a sector or pass on others' traffic, even only after a failure."""
        return self.network.ids_of(self.design.is_relay)

    @property
    def masts(self) -> tuple[Mast, ...]:
        """Those that it buys, to raise antennas."""
        return verifier.masts_bought(self.network, self.design)

    @cached_property
    def sinr(self) -> Floats:
        """Exact and linear, for each row of the design: (row, side, phase). It is 0 where an arc is silent."""
        sinr = verifier.exact_sinr(self.network, self.design)
        sinr.flags.writeable = False
        return sinr

    @cached_property
    def capacity_mbps(self) -> Floats:
        """(row, side), with any wire, and with all of its units' airtime."""
        capacity_mbps = verifier.radio_mbps(self.network, self.design, self.sinr)
        capacity_mbps += self.network.wired_mbps[self.design.links]
        capacity_mbps.flags.writeable = False
        return capacity_mbps

    @cached_property
    def margin_db(self) -> Floats:
        """(row, side): how much further the signal may fall before the plan no longer carries its load, with or without
        a failure. It is NaN where no radio has anything to carry."""
        margin_db = margins_db(self.network, self.design, self.sinr)
        margin_db.flags.writeable = False
        return margin_db

    def to_dataframe(self) -> pd.DataFrame:
        """The rows of `plan.json`, two for each link, with their capacity."""
        columns = ["from", "to", *_SETTINGS, *["sector"] * bool(self._sector_ids), "uplink_mbps", "downlink_mbps"]
        table = pd.DataFrame(self._rows(), columns=columns)
        table = table.astype(_SETTINGS | {"uplink_mbps": "float", "downlink_mbps": "float"})
        return table.assign(capacity_mbps=self.capacity_mbps.flatten())

    def to_dataset(self) -> xr.Dataset:
        """Settings, SINR, capacity and traffic of each direction of each link, and each site's flags. Yours to change.

        A wire alone has the radio "", and NaN for its settings. A plan with sectors adds the id of the one that sends,
        or "", and its aim, or NaN.
        """
        table, design = self.to_dataframe(), self.design
        numbers = table.drop(columns=["from", "to", "radio", "sector", "phase"], errors="ignore").astype(float)
        for name in ("azimuth_deg", "tilt_deg") if self._sector_ids else ():
            numbers[name] = np.where(table["sector"].notna(), design.at_ends(getattr(design.units, name)).flat, np.nan)
        sinr, texts = self.sinr.reshape(-1, 2), table.filter(["radio", "sector"]).fillna("")
        return xr.Dataset(
            {
                **{name: ("link", column.to_numpy(object)) for name, column in texts.items()},
                **{name: ("link", column.to_numpy()) for name, column in numbers.items()},
                "sends": (("link", "phase"), sinr > 0),
                "sinr": (("link", "phase"), sinr),
                **{name: ("site", getattr(design, name)) for name in SITE_FIELDS},
            },
            coords={
                "site": np.array(self.network.site_ids, object),
                **{end: ("link", table[end].to_numpy(object)) for end in ("from", "to")},
            },
            attrs=self._claims(),
        ).copy(deep=True)

    def to_json(self) -> str:
        """The text of `plan.json`."""
        units = self.design.units
        lists = dict[str, Any](exposed=self.exposed, new_roots=self.new_roots, relays=self.relays)
        for unit, name in self._sector_ids.items():
            aim = {"azimuth_deg": int(units.azimuth_deg[unit]), "tilt_deg": int(units.tilt_deg[unit])}
            lists.setdefault("sectors", []).append({"id": name, "site": self.network.site_ids[units.site[unit]], **aim})
        if self.masts:
            lists["masts"] = [mast._asdict() for mast in self.masts]
        if standing := self.network.standing_masts_m:
            lists["standing_masts"] = [{"site": site, "to_m": to_m} for site, to_m in standing.items()]
        catalogue = self.network.catalogue
        blocks_mhz = {
            product.name: [[block.low_mhz, block.high_mhz] for block in catalogue.band_of(product).spectrum]
            for product in catalogue.band_products
        }
        return self._json(self._rows(), **lists, blocks_mhz=blocks_mhz)

    def _claims(self) -> dict[str, Any]:
        return super()._claims() | (
            {} if self.value is None else {"value": self.value, "value_bound": self.value_bound}
        )

    @cached_property
    def _sector_ids(self) -> dict[int, str]:
        """By unit: the site's id, and a number from 1 among that site's sectors."""
        ids, counts, units = {}, Counter[int](), self.design.units
        for unit in np.flatnonzero(self.network.catalogue.is_sector(units.product)).tolist():
            counts[site := units.site[unit]] += 1
            ids[unit] = f"{self.network.site_ids[site]}/{counts[site]}"
        return ids

    def _rows(self) -> list[dict[str, Any]]:
        ids, design = self.network.site_ids, self.design
        return [
            {
                "from": ids[ends[side]],
                "to": ids[ends[1 - side]],
                **self._settings(int(design.unit_at[row, side])),
                "uplink_mbps": float(design.uplink_mbps[row, side]),
                "downlink_mbps": float(design.downlink_mbps[row, side]),
            }
            for row, ends in enumerate(self.network.ends[design.links])
            for side in (0, 1)
        ]

    def _settings(self, unit: int) -> dict[str, Any]:
        if unit == NO_UNIT:
            return dict.fromkeys(_SETTINGS)
        catalogue, units = self.network.catalogue, self.design.units
        channel_mhz, phase = float(catalogue.channels.width_mhz[units.channel[unit]]), int(units.phase[unit])
        return {
            "radio": catalogue.products[units.product[unit]].name,
            **({"sector": self._sector_ids[unit]} if unit in self._sector_ids else {}),
            "channel_mhz": int(channel_mhz) if channel_mhz.is_integer() else channel_mhz,
            "channel": int(catalogue.channels.number[units.channel[unit]]),
            "phase": None if phase == BOTH_PHASES else phase,
            "power_dbm": int(units.power_dbm[unit]),
        }

    def __repr__(self) -> str:
        return (
            f"EquipmentPlan({self.status}, cost {self.cost:.2f}, {self.design.has_radio.sum()} links, "
            f"{len(self.new_roots)} new roots, {len(self.unserved)} unserved, {len(self.exposed)} exposed)"
        )


def stage_plans(
    network: EquipmentNetwork, earlier: Sequence[Design], last: Design, reasons: Mapping[str, Unserved]
) -> tuple[EquipmentPlan, ...]:
    """Of the `earlier` stages. A site that the last one leaves out keeps its reason from there."""
    stages, plans = [*earlier, last], []
    served_from = sum((1 * ~stage.served for stage in stages), np.ones(network.n_sites, np.int64))
    safe_from = sum((1 * (~stage.served | stage.exposed) for stage in stages), np.ones(network.n_sites, np.int64))
    for design in earlier:
        own = {}
        for site in np.flatnonzero(~design.served | design.exposed):
            name = network.site_ids[site]
            done, number = ("protected", safe_from[site]) if design.served[site] else ("served", served_from[site])
            remedy = "To have that sooner, move money to an earlier stage of cost.budget."
            if number <= len(stages):
                own[name] = Unserved("budget", f"It is {done} from stage {number} on.", remedy)
            elif name in reasons:
                own[name] = reasons[name]
        plans.append(EquipmentPlan(network, design, reasons=own))
    return tuple(plans)
