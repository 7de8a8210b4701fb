"""Reading the `plan.json` of a plan with a catalogue, which has a row for each direction of each link."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fdflow.core.violations import Violation
from fdflow.formats.plan_document import Claims, LinkRow, Number, StatedPlan, listed_sites, read_document
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.verifier import cost_breakdown, find_violations

_MOST_CHANNELS = 2**53  # whole numbers are exact up to here


class _Arc(LinkRow):
    radio: str | None
    channel_mhz: Number | None = None
    channel: Number | None = None
    phase: Number | None = None
    power_dbm: Number | None = None


class _Document(Claims):
    exposed: list[str] = []  # noqa: RUF012
    new_roots: list[str] = []  # noqa: RUF012
    links: list[_Arc]


@dataclass(frozen=True, eq=False)
class StatedDesign(StatedPlan):
    network: EquipmentNetwork
    design: Design

    @property
    def true_cost(self) -> float:
        with np.errstate(all="ignore"):  # the verifier names any setting that has no finite price
            return cost_breakdown(self.network, self.design).total

    @property
    def left_out(self) -> dict[str, int]:
        return {"unserved": self.design.n_unserved, "exposed": self.design.n_exposed}

    def _verify(self) -> list[Violation]:
        return find_violations(self.network, self.design)


def read_design(path: str, network: EquipmentNetwork) -> StatedDesign:
    """A link whose rows make no sense together is a violation, and is left out of the design."""
    document = read_document(path, _Document)
    radios = {None: NO_RADIO} | {radio.name: index for index, radio in enumerate(network.catalogue.radios)}
    senders = network.find_sites(row.sender for row in document.links)
    receivers = network.find_sites(row.receiver for row in document.links)
    links = np.where((senders >= 0) & (receivers >= 0), network.find_links(senders, receivers), -1)
    misfits: list[Violation] = []
    by_link: dict[int, tuple[list[_Arc], list[_Arc]]] = defaultdict(lambda: ([], []))
    for row, link, side in zip(document.links, links.tolist(), (senders > receivers).tolist(), strict=True):
        if link < 0:
            misfits.append(Violation("links", row.name, "is no candidate link"))
        else:
            by_link[link][side].append(row)
    pairs = {}
    for link, (out, back) in by_link.items():
        faults = [Violation(rule, network.link_name(link), detail) for rule, detail in _faults(out, back, [*radios])]
        misfits += faults
        if not faults:
            pairs[link] = out[0], back[0]

    def by_side(name: str) -> np.ndarray:
        return np.array([getattr(row, name) or 0 for pair in pairs.values() for row in pair], float).reshape(-1, 2)

    flags = {}
    for key in ("unserved", "exposed", "new_roots"):
        flags[key], strangers = listed_sites(network.site_ids, getattr(document, key), key)
        misfits += strangers
    repeated = [site for site, count in Counter(document.new_roots).items() if count > 1]
    misfits += [Violation("new_roots", site, "is listed twice") for site in repeated]
    design = Design(
        links=np.array([*pairs], np.int64),
        radio=np.array([radios[row.radio] for row, _ in pairs.values()], np.int64),
        channel_mhz=by_side("channel_mhz")[:, 0],
        channel=by_side("channel")[:, 0].astype(np.int64),
        phase=np.array([_phase(row) for row, _ in pairs.values()], np.int64),
        power_dbm=by_side("power_dbm"),
        uplink_mbps=by_side("uplink_mbps"),
        downlink_mbps=by_side("downlink_mbps"),
        reserved_mbps=np.zeros((len(pairs), 2)),
        is_new_root=flags["new_roots"],
        served=~flags["unserved"],
        exposed=flags["exposed"],
    )
    return StatedDesign(document, tuple(misfits), network, design)


def _faults(out: list[_Arc], back: list[_Arc], radios: Sequence[str | None]) -> Iterator[tuple[str, str]]:
    """The rule and the detail of all that a design could not even express about one link."""
    if len(out) != 1 or len(back) != 1:
        yield "links", f"needs one row for each direction, but has {len(out)} and {len(back)}"
        return
    one, other = out[0], back[0]
    if (one.radio, one.channel_mhz, one.channel) != (other.radio, other.channel_mhz, other.channel):
        yield "links", "its two rows differ in radio, channel_mhz or channel"
    elif one.radio not in radios:
        yield "radio", f"the catalogue has no radio {one.radio!r}"
    elif one.radio is None:
        if {one.channel_mhz, one.channel, one.phase, one.power_dbm, other.phase, other.power_dbm} != {None}:
            yield "wire", "has a radio's settings, but no radio"
    else:
        if one.channel is None or not (one.channel.is_integer() and abs(one.channel) < _MOST_CHANNELS):
            yield "channel", f"has no channel {one.channel}"
        if {one.phase, other.phase} not in ({0, 1}, {None}):
            yield "phase", "its two directions need the phases 0 and 1, or both null in full duplex"
        if None in (one.power_dbm, other.power_dbm):
            yield "power", "needs a power_dbm at each end"


def _phase(row: _Arc) -> int:
    if row.phase is None:
        return 0 if row.radio is None else BOTH_PHASES
    return int(row.phase)
