"""How far each radio and sector of a catalogue reaches at best: on a clear path, with nothing else on the air.

A `partner` stands at the link's other end. By default it is the one with which the product reaches furthest.
"""

import numpy as np
from scipy.spatial import KDTree

from fdflow.core.arrays import Floats
from fdflow.physics.propagation import free_space_db
from fdflow.physics.weather.gas import gas_db_per_km
from fdflow.physics.weather.multipath import Hops
from fdflow.scenario.model import Scenario, antenna_positions_m
from fdflow.scenario.products import BandProduct, Catalogue, Product
from fdflow.scenario.weather import outage_share, scenario_climate

_LENGTHS_M = np.geomspace(0.1, 500_000, 3000)  # in steps of 0.5 %


def least_gain_db(catalogue: Catalogue, product: BandProduct, partner: Product | None = None) -> float:
    """From transmitter to receiver, that the easiest step and width need both ways at their most power."""
    partner = partner or best_partner(catalogue, product)

    def one_way_db(channel_mhz: float, sender: Product, receiver: Product) -> float:
        heard_dbm = receiver.noise_dbm(channel_mhz) + product.steps(channel_mhz).sinr_db
        return float((heard_dbm - catalogue.step_powers_dbm(product, channel_mhz, sender)).min())

    return min(max(one_way_db(mhz, product, partner), one_way_db(mhz, partner, product)) for mhz in product.channel_mhz)


def best_partner(catalogue: Catalogue, product: BandProduct) -> Product:
    """The one with which it reaches furthest."""
    return min(catalogue.partners(product), key=lambda partner: least_path_gain_db(catalogue, product, partner))


def least_path_gain_db(catalogue: Catalogue, product: BandProduct, partner: Product | None = None) -> float:
    """The same as `least_gain_db` between the two antennas, where each has its peak gain."""
    partner = partner or best_partner(catalogue, product)
    return least_gain_db(catalogue, product, partner) - product.gain_dbi - partner.gain_dbi


def reach_m(scenario: Scenario, catalogue: Catalogue, product: BandProduct, partner: Product | None = None) -> float:
    """In free space, which no other model beats, with the scenario's weather, gas and margin."""
    gain_db = _clear_gain_db(scenario, catalogue.band_of(product).frequency_ghz, _LENGTHS_M)
    return float(_LENGTHS_M[gain_db >= least_path_gain_db(catalogue, product, partner)].max(initial=0))


def best_gain_db(
    scenario: Scenario, catalogue: Catalogue, product: BandProduct, partner: Product | None = None
) -> float:
    """No link of the scenario has more from transmitter to receiver. Minus infinity if there is no link to judge."""
    frequency_ghz = catalogue.band_of(product).frequency_ghz
    if scenario.paths is None:
        gain_db = _clear_gain_db(scenario, frequency_ghz, _lengths_m(scenario))
    else:
        paths = scenario.paths.at_frequency(frequency_ghz)
        gain_db = (paths.gain_db - _fades_db(scenario, frequency_ghz, paths.length_m))[paths.bounces == 0]
    return (
        float(gain_db.max(initial=-np.inf)) + product.gain_dbi + (partner or best_partner(catalogue, product)).gain_dbi
    )


def _lengths_m(scenario: Scenario) -> Floats:
    """Among them is that of the shortest link that could be a candidate."""
    xyz_m = antenna_positions_m(scenario.sites)
    if scenario.allowed is None:
        return np.asarray(KDTree(xyz_m).query(xyz_m, k=[2])[0][: len(xyz_m) * (len(xyz_m) > 1), 0])
    offsets_m = [
        xyz_m[table.senders] - xyz_m[table.receivers] for table in (scenario.allowed, scenario.built_or_required)
    ]
    return np.asarray(np.linalg.norm(np.concatenate(offsets_m), axis=1))


def _clear_gain_db(scenario: Scenario, frequency_ghz: float, length_m: Floats) -> Floats:
    """Without antennas."""
    length_m = length_m.clip(min=_LENGTHS_M[0])
    gas_db = gas_db_per_km(frequency_ghz) * length_m / 1000 if scenario.settings.propagation.gas else 0.0
    return -_fades_db(scenario, frequency_ghz, length_m) - free_space_db(length_m, frequency_ghz) - gas_db


def _fades_db(scenario: Scenario, frequency_ghz: float, length_m: Floats) -> Floats:
    """With the margin. Multipath fades a path least where it is steep and high, so each is as much so as can be."""
    z_m, length_m = scenario.sites.z_m, length_m.astype(float)
    hops = Hops(length_m, np.minimum(np.ptp(z_m), length_m), np.full(len(length_m), z_m.max()))
    fade_db = scenario_climate(scenario).fade_db(hops, frequency_ghz, outage_share(scenario))
    return scenario.settings.radio.fade_margin_db + fade_db
