"""Reading the `plan.json` of a plan with a catalogue, which has a row for each direction of each link."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from fdflow.core.plans import RELATIVE_SLACK, Violation
from fdflow.formats.plan_document import Claims, LinkRow, Number, StatedPlan, listed_links, listed_sites, read_document
from fdflow.models.equipment.channels import on_table, open_pair_keys
from fdflow.models.equipment.design import BOTH_PHASES, NO_UNIT, Design, fields_along, with_relays
from fdflow.models.equipment.files.designs import design_from_arrays
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.verifier import cost_breakdown, find_violations
from fdflow.physics.paths import pair_keys
from fdflow.radio.media import longest_candidate_m
from fdflow.scenario.model import Scenario
from fdflow.scenario.products import Catalogue

_NUMBERS = ("channel_mhz", "channel", "power_dbm", "uplink_mbps", "downlink_mbps")


class _Arc(LinkRow):
    radio: str | None
    sector: str | None = None
    channel_mhz: Number | None = None
    channel: Number | None = None
    phase: Number | None = None
    power_dbm: Number | None = None

    @property
    def settings(self) -> tuple[object, ...]:
        return self.radio, self.channel_mhz, self.channel, self.phase, self.power_dbm


class _Sector(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: str
    site: str
    azimuth_deg: Number
    tilt_deg: Number


class _Document(Claims):
    exposed: list[str] = []  # noqa: RUF012
    new_roots: list[str] = []  # noqa: RUF012
    relays: list[str] | None = None  # if not given, those that its sectors and traffic imply
    sectors: list[_Sector] = []  # noqa: RUF012
    links: list[_Arc]
    value: Number | None = None
    value_bound: Number | None = None


@dataclass(frozen=True, eq=False)
class StatedDesign(StatedPlan):
    claims: _Document
    network: EquipmentNetwork
    design: Design

    @property
    def true_value(self) -> float:
        return float(self.network.value[self.network.has_value & self.design.served].sum())

    @property
    def true_cost(self) -> float:
        with np.errstate(all="ignore"):  # the verifier names any setting that has no finite price
            return cost_breakdown(self.network, self.design).total

    @property
    def left_out(self) -> dict[str, int]:
        return {"unserved": self.design.n_unserved, "exposed": self.design.n_exposed}

    def _verify(self) -> list[Violation]:
        return [*find_violations(self.network, self.design), *self._false_values()]

    def _false_values(self) -> Iterator[Violation]:
        value, bound, slack = self.claims.value, self.claims.value_bound, RELATIVE_SLACK * max(self.true_value, 1)
        if value is not None and not abs(value - self.true_value) <= slack:
            yield Violation("value", "plan", f"states a value of {value}, but it serves {self.true_value:.6f}")
        if bound is not None and not bound >= self.true_value - slack:
            yield Violation("value_bound", "plan", f"states a bound of {bound}, below the value that it serves")


def read_design(path: str, network: EquipmentNetwork) -> StatedDesign:
    """A link whose rows no design could express is a violation, and is left out of the design."""
    document, products = read_document(path, _Document), network.catalogue.products
    radios = {None: NO_RADIO} | {product.name: index for index, product in enumerate(products)}
    sectors = {sector.id: sector for sector in document.sectors}
    links, ends, misfits = listed_links(network, document.links)
    by_link: dict[int, tuple[list[_Arc], list[_Arc]]] = defaultdict(lambda: ([], []))
    for row in np.flatnonzero(links >= 0):
        by_link[int(links[row])][int(ends[row].argmin())].append(document.links[row])
    kept, rows = [], []
    for link, (out, back) in by_link.items():
        faults = [fault for row in (*out, *back) for fault in _row_faults(row, network.catalogue, radios, sectors)]
        if len(out) != 1 or len(back) != 1:
            faults = [("links", f"needs one row for each direction, but has {len(out)} and {len(back)}")]
        misfits += [Violation(rule, network.link_name(link), detail) for rule, detail in dict.fromkeys(faults)]
        if not faults:
            kept.append(link)
            rows += out + back
    misfits += _sector_misfits(document)
    flags = {}
    for key in ("unserved", "exposed", "new_roots", "relays"):
        flags[key], strangers = listed_sites(network.site_ids, getattr(document, key) or (), key)
        misfits += strangers
    repeated = [site for site, count in Counter(document.new_roots).items() if count > 1]
    misfits += [Violation("new_roots", site, "is listed twice") for site in repeated]
    arrays = _by_end(rows, radios, sectors) | {"links": np.array(kept, np.int64)}
    arrays |= {"is_new_root": flags["new_roots"], "served": ~flags["unserved"], "exposed": flags["exposed"]}
    design = design_from_arrays(network.catalogue, network.ends, arrays | {"is_relay": flags["relays"]})
    design = with_relays(network, design) if document.relays is None else design
    return StatedDesign(document, tuple(misfits), network, design)


def _by_end(
    rows: list[_Arc], radios: Mapping[str | None, int], sectors: Mapping[str, _Sector]
) -> dict[str, np.ndarray]:
    """From the two rows of each link in turn."""
    sector_unit: dict[str | None, int] = {row.sector: end for end, row in enumerate(rows) if row.sector is not None}
    aims = [None if row.sector is None else sectors[row.sector] for row in rows]
    numbers = {name: [getattr(row, name) or 0 for row in rows] for name in _NUMBERS}
    numbers |= {name: [getattr(aim, name, 0) for aim in aims] for name in ("azimuth_deg", "tilt_deg")}
    indices = {
        "unit": [NO_UNIT if row.radio is None else sector_unit.get(row.sector, end) for end, row in enumerate(rows)],
        "radio": [radios[row.radio] for row in rows],
        "phase": [BOTH_PHASES if row.phase is None else row.phase for row in rows],
    }
    arrays = {name: np.array(values, float) for name, values in (numbers | {"reserved_mbps": [0] * len(rows)}).items()}
    arrays |= {name: np.array(values, np.int64) for name, values in indices.items()}
    return {name: values.reshape(-1, 2) for name, values in arrays.items()}


def _row_faults(
    row: _Arc, catalogue: Catalogue, radios: Mapping[str | None, int], sectors: Mapping[str, _Sector]
) -> Iterator[tuple[str, str]]:
    """The rule and the detail of each."""
    if row.radio not in radios:
        yield "radio", f"the catalogue has no radio {row.radio!r}"
    elif row.radio is None:
        if {row.sector, *row.settings} != {None}:
            yield "wire", "has a radio's settings, but no radio"
    elif not any(row.radio == product.name for product in catalogue.sectors):
        if row.sector is not None:
            yield "sectors", f"names the sector {row.sector!r}, but {row.radio} is no sector"
    elif row.sector is None or row.sector not in sectors or sectors[row.sector].site != row.sender:
        yield "sectors", f"its {row.radio} needs the id of a sector at {row.sender} from the plan's `sectors`"
    if row.radio is not None:
        if row.channel is None:
            yield "channel", "needs a channel at each end"
        if row.phase not in (0, 1, None):
            yield "phase", "its two directions need the phases 0 and 1, or both null in full duplex"
        if row.power_dbm is None:
            yield "power", "needs a power_dbm at each end"


def _sector_misfits(document: _Document) -> Iterator[Violation]:
    settings = defaultdict(set)
    for row in document.links:
        settings[row.sector].add(row.settings)
    for name, count in Counter(sector.id for sector in document.sectors).items():
        if count > 1:
            yield Violation("sectors", name, "is listed twice")
        if not settings[name]:
            yield Violation("sectors", name, "has no link")
        if len(settings[name]) > 1:
            yield Violation("sectors", name, "its rows differ in radio, channel_mhz, channel, phase or power_dbm")


def read_on_table(path: str, network: EquipmentNetwork, scenario: Scenario) -> tuple[StatedDesign, list[str]]:
    """The plan on the scenario's table, and those of its links that have a product which the network does not offer."""
    widened = _with_table_links(network, scenario)
    stated = read_design(path, widened)
    links, radio = stated.design.links[stated.design.has_radio], stated.design.radio[stated.design.has_radio]
    own_gain = np.hstack([network.desired_gain, network.sector_gain])
    own_gain = np.pad(own_gain, [(0, 1), (0, 0)])  # the last row is for links that it lacks
    beyond = links[own_gain[network.find_links(*widened.ends[links].T), radio] == 0]
    return replace(stated, network=on_table(widened, scenario, radio)), [widened.link_name(link) for link in beyond]


def _with_table_links(network: EquipmentNetwork, scenario: Scenario) -> EquipmentNetwork:
    """Adds each pair with a direct path in the table that is short enough and allowed. `on_table` gives their gains."""
    assert scenario.paths is not None
    direct = scenario.paths.take(scenario.paths.bounces == 0)
    length_m = np.linalg.norm(network.xyz_m[direct.first] - network.xyz_m[direct.second], axis=1)
    is_short = length_m <= longest_candidate_m(scenario)
    open_keys = open_pair_keys(scenario, direct.first[is_short], direct.second[is_short])
    keys = np.union1d(pair_keys(*network.ends.T), open_keys)
    arrays: dict[str, Any] = {}
    for name in fields_along("link", EquipmentNetwork):
        known, blank = getattr(network, name), NO_RADIO if name == "built_radio" else 0
        arrays[name] = np.full((len(keys), *known.shape[1:]), blank, known.dtype)
        arrays[name][np.searchsorted(keys, pair_keys(*network.ends.T))] = known
    for name in ("desired_gain", "sector_gain"):
        arrays[name][np.isin(keys, open_keys)] = 1.0
    arrays["ends"] = np.column_stack(np.divmod(keys, 1 << 32))
    links = np.searchsorted(keys, pair_keys(*network.ends[network.standing.links].T))
    return replace(network, **arrays, standing=replace(network.standing, links=links))
