"""A plan file on a table of paths. The table's gains hold any obstruction, so it alone says which links can work."""

from dataclasses import replace
from typing import Any

import numpy as np

from fdflow.models.equipment.channels import on_table, open_pair_keys
from fdflow.models.equipment.design import fields_along
from fdflow.models.equipment.files.plan_file import StatedDesign, read_design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.physics.paths import pair_keys
from fdflow.radio.media import longest_candidate_m
from fdflow.scenario.model import Scenario


def read_on_table(path: str, network: EquipmentNetwork, scenario: Scenario) -> tuple[StatedDesign, list[str]]:
    """The plan on the scenario's table, and those of its links that have a radio which the network does not offer."""
    widened = _with_table_links(network, scenario)
    stated = read_design(path, widened)
    links, radio = stated.design.links[stated.design.has_radio], stated.design.radio[stated.design.has_radio]
    own_gain = np.pad(network.desired_gain, [(0, 1), (0, 0)])  # the last row is for links that it lacks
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
    arrays["desired_gain"][np.isin(keys, open_keys)] = 1.0
    arrays["ends"] = np.column_stack(np.divmod(keys, 1 << 32))
    return replace(network, **arrays)
