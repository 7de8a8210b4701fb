"""Whether a design is well formed, which every other check relies on; and how a broken rule is named."""

from collections.abc import Iterator

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.violations import TRAFFIC_SLACK_MBPS, Violation
from fdflow.models.equipment.design import BOTH_PHASES, FIELDS, Design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork

_FARTHEST_DBM = 300.0  # no radio comes near, and sums of such powers are still finite


def find_malformed(network: EquipmentNetwork, design: Design) -> list[Violation]:
    """Each of these checks relies on the one before it."""
    for check in (_check_shapes, _check_indices, _check_domains):
        if malformed := list(check(network, design)):
            return malformed
    return []


def at_links(network: EquipmentNetwork, links: Ints, rule: str, detail: str) -> Iterator[Violation]:
    return (Violation(rule, network.link_name(link), detail) for link in links)


def at_arcs(network: EquipmentNetwork, arcs: Ints, rule: str, detail: str) -> Iterator[Violation]:
    return (Violation(rule, network.arc_name(arc), detail) for arc in arcs)


def at_sites(network: EquipmentNetwork, broken: Bools, rule: str, detail: str) -> Iterator[Violation]:
    return (Violation(rule, network.site_ids[site], detail) for site in np.flatnonzero(broken))


def _check_shapes(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    """NumPy would stretch an axis of length 1, and read numbers as flags or flags as indices, without a word."""
    sizes = {"link": np.size(design.links), "side": 2, "site": network.n_sites}
    kinds = {"index": (np.signedinteger, "integers"), "flag": (np.bool_, "booleans")}
    for name, declared in FIELDS.items():
        array, shape = getattr(design, name), tuple(sizes[dim] for dim in declared.dims)
        kind, kind_name = kinds.get(declared.kind, (np.floating, "floats"))
        if not isinstance(array, np.ndarray) or not np.issubdtype(array.dtype, kind) or array.shape != shape:
            yield Violation("shape", name, f"must be an array of {kind_name} with the shape {shape}")


def _check_indices(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    for name, least, most in (
        ("links", 0, network.n_links - 1),
        ("radio", NO_RADIO, len(network.catalogue.radios) - 1),
        ("phase", BOTH_PHASES, 1),
    ):
        values = getattr(design, name)
        for value in np.unique(values[(values < least) | (values > most)]):
            yield Violation("shape", name, f"holds {value}, which is not from {least} to {most}")


def _check_domains(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    distinct, counts = np.unique(design.links, return_counts=True)
    yield from at_links(network, distinct[counts > 1], "links", "is listed twice")
    has_width = np.isfinite(design.channel_mhz) & (design.channel_mhz > 0)
    yield from at_links(network, design.links[design.has_radio & ~has_width], "channel", "its channel has no width")
    yield from at_arcs(network, design.arcs[~(np.abs(design.power_dbm) <= _FARTHEST_DBM)], "power", "has no real power")
    for flow_mbps in (design.uplink_mbps, design.downlink_mbps):
        is_sound = np.isfinite(flow_mbps) & (flow_mbps >= -TRAFFIC_SLACK_MBPS)
        yield from at_arcs(network, design.arcs[~is_sound], "traffic", "traffic is negative or not finite")
