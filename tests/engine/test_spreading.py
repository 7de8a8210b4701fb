import numpy as np
import pytest

from fdflow.engine.rounds import Round, Summary
from fdflow.models.paper.stages.spectrum import spread, squeezed, wave_start
from fdflow.models.paper.stages.waves import CarriedOver, Wave
from tests.engine.towns import Planned
from tests.radio.scenarios import make_scenario

# Each of the ring's three links carries 200 Mbit/s, and a subchannel at most 100.
RING = {"radio.subchannels": 4, "radio.max_bit_per_hz": 5}
PLACES = {"R": (0, 0, 10), "A": (100, 0, 10), "B": (50, 90, 10)}


@pytest.fixture(scope="module")
def ring():
    return Planned(make_scenario(PLACES, settings=RING))


def test_twice_the_subchannels_halve_the_bits_on_each(ring):
    assert ring.plan.n_subchannels == 2
    assert spread(ring.city, ring.state, 4).target == pytest.approx(np.full((3, 4), 2**2.5 - 1))


def test_subchannels_are_given_back_until_the_links_are_full(ring):
    on_three = squeezed(ring.city, spread(ring.city, ring.state, 4))
    on_two = squeezed(ring.city, on_three)
    assert on_two.target == pytest.approx(np.tile([31, 31, 0, 0], (3, 1)))
    assert squeezed(ring.city, on_two) is None


def test_a_subchannel_is_kept_where_the_power_to_do_without_it_costs_more():
    run = Planned(make_scenario(PLACES, settings=RING | {"cost.subchannel": 1e-9}))
    assert squeezed(run.city, spread(run.city, run.state, 4)) is None


def test_half_duplex_cannot_be_spread_evenly():
    run = Planned(make_scenario(PLACES, settings=RING | {"radio.duplex": "half"}))
    assert run.plan.unserved == []
    assert spread(run.city, run.state, 4) is None


@pytest.mark.parametrize("n_paid", [2, 3])
def test_a_wave_starts_from_the_city_on_all_its_subchannels(ring, n_paid):
    wave = Wave("repair", CarriedOver(n_paid=2), n_paid, np.zeros(3, int))
    start = wave_start(ring.city, Round(0, ring.state, Summary("repair", unserved=1), wave))
    assert (start.allocation.power_w > 0).sum(axis=1).tolist() == [n_paid] * 3
