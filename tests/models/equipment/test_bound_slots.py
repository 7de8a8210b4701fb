"""No feeders that work together break a slot row, and the rows see what the antenna's floor alone does not."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.models.equipment.bound import lower_bound
from fdflow.models.equipment.bound.slots import list_root_bands, slot_widths
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import list_uses
from fdflow.scenario.products import Catalogue
from tests.models.equipment.networks import DISH, FULL_DUPLEX, SUB6, free_space


def fan(bearings_deg, lengths_m, catalogue, **demand):
    turns = np.radians(bearings_deg)
    places_m = [(0, 0), *np.column_stack([lengths_m * np.sin(turns), lengths_m * np.cos(turns)])]
    network = free_space(places_m, [(0, site + 1) for site in range(len(turns))], catalogue=catalogue, **demand)
    return ServiceTask(network, np.ones(network.n_sites, bool), np.ones(network.n_sites, bool))


def random_fan(rng):
    widths, band_mhz = [((20.0, 40.0), 40.0), ((20.0, 40.0), 60.0), ((20.0, 30.0), 60.0), ((20.0,), 20.0)][
        rng.integers(4)
    ]
    antenna = {"beamwidth_deg": rng.choice([10.0, 25.0]), "floor_db": rng.choice([22.0, 27.0])}
    steps = {"mcs_sinr_db": (11.0, 14.0, 18.0, 23.0), "mcs_bit_per_hz": (4.0, 5.0, 6.0, 8.0), "channel_mhz": widths}
    other = replace(FULL_DUPLEX, **steps, **(antenna if rng.random() < 0.5 else {"gain_dbi": 26.0}))
    catalogue = Catalogue((replace(SUB6, width_mhz=band_mhz),), (replace(DISH, **steps, **antenna), other))
    bearings_deg = rng.uniform(0, rng.choice([60, 150, 360]), 20)
    return fan(bearings_deg, rng.uniform(50, 300, 20), catalogue, uplink_mbps=rng.choice([10.0, 90.0]))


def packed(task, uses, order, rng):
    """Takes the uses in turn, each on any channel of the first slot where some powers would give all their SINR."""
    network, modes, channels = task.network, task.modes, task.network.catalogue.channels
    in_slot = channels.high_mhz <= channels.low_mhz.min() + slot_widths(channels, 0)[0]
    arcs, mode = uses.arc[order] ^ task.is_uplink, uses.mode[order]
    loop = network.interference(arcs, modes.radio[mode], arcs, modes.radio[mode])
    loop *= (modes.sinr[mode] / network.desired_gain[arcs // 2, modes.radio[mode]])[:, None]
    taken, rows = [], []
    for new in range(len(order)):
        own = np.flatnonzero(in_slot & (channels.width_mhz == modes.channel_mhz[mode[new]]))
        for row in [] if arcs[new] in arcs[taken] else rng.permutation(own):
            among = loop[np.ix_([*taken, new], [*taken, new])] * channels.overlap([*rows, row], [*rows, row])
            if np.abs(np.linalg.eigvals(among)).max() < 1:
                taken, rows = [*taken, new], [*rows, row]
                break
    return order[taken]


def fullest_slot(seed):
    """The most that some tries put into one slot and phase, as a share of its part of a row."""
    rng = np.random.default_rng(seed)
    task = random_fan(rng)
    uses, n_slots = list_uses(task), 2 * len(slot_widths(task.network.catalogue.channels, 0))
    (root_band,) = list_root_bands(task, uses)
    own, weight = root_band.own, np.zeros(len(uses.arc))
    value = uses.sites[own] ** rng.uniform(0, 2) * np.where(uses.upgrade[own] > 0, rng.choice([-0.1, 0.5]), 1)
    (row,) = root_band.rows(value, 20)
    weight[row.uses] = n_slots * row.weights / task.modes.phases[uses.mode[row.uses]]
    keenness = (weight[own] / uses.air_mhz[own] ** power * rng.uniform(0.7, 1, len(own)) for power in (0, 0.3, 0.6, 1))
    return max(weight[packed(task, uses, own[np.argsort(-each)][:150], rng)].sum() for each in keenness)


def test_feeders_that_work_together_fill_a_slot_but_never_break_its_row():
    assert 0.95 < max(map(fullest_slot, range(8))) <= 1 + 1e-9


@pytest.mark.parametrize(("widths", "slots"), [((20.0, 40.0), [40, 40, 20]), ((20.0, 30.0), [60, 40])])
def test_a_slot_holds_whole_channels(widths, slots):
    catalogue = Catalogue((replace(SUB6, width_mhz=100.0),), (replace(DISH, channel_mhz=widths),))
    assert slot_widths(catalogue.channels, 0) == slots


@pytest.mark.parametrize(("apart_deg", "is_possible"), [(60, True), (2, False)])
def test_feeders_in_one_beam_cannot_share_a_slot(apart_deg, is_possible):
    """80 Mbit/s need 23 dB, so each of the two slots holds three feeders that hear only each other's floor of 27."""
    catalogue = Catalogue((replace(SUB6, width_mhz=20.0),), (replace(DISH, channel_mhz=(20.0,), floor_db=27.0),))
    task = fan(np.arange(6) * apart_deg, 100.0, catalogue, downlink_mbps=80.0)
    bound = lower_bound(task.network, task.served, task.protected)
    assert bound == (pytest.approx(2400, rel=1e-4) if is_possible else np.inf)
