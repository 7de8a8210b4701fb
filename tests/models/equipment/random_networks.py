"""Seeded random catalogues and networks, with any mix of the model's features."""

import itertools
from dataclasses import replace

import numpy as np

from fdflow.core.rules import Rules
from fdflow.models.equipment.network import NO_RADIO
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.products import Band, Block, Catalogue, Radio
from tests.models.equipment.networks import free_space

FEATURES = (
    "link", "site", "shares", "no roots", "fibre", "relays", "wires", "built", "pinned", "hops", "neighbours", "angle",
    "root capacity", "spectrum", "dear power", "heavy", "blocked", "blocks", "phase share", "step powers",
    "steps by width", "outside", "dead ends", "relay cost",
)  # fmt: skip


def random_catalogue(rng, has_spectrum_price):
    """Widths need not divide their band, or each other. Every radio has a power and a channel that it may use."""
    bands = tuple(
        Band(
            name=f"band{index}",
            frequency_ghz=float(rng.choice([3.5, 5.0, 28.0])),
            width_mhz=float(rng.choice([45.0, 70.0, 112.5, 200.0])),
            duplexing=str(rng.choice(["tdd", "fdd"])),
            max_eirp_dbm=float(rng.choice([36.5, np.inf])),
            rejection_db=float(rng.choice([20.0, 45.0])),
            price_per_mhz=float(rng.choice([0.5, 8.0])) * has_spectrum_price,
        )
        for index in range(rng.integers(1, 3))
    )
    radios = []
    for index in range(rng.integers(1, 4)):
        n_steps, is_full = rng.integers(1, 5), bool(rng.random() < 0.3)
        radio = Radio(
            name=f"radio{index}",
            band=int(rng.integers(len(bands))),
            price=float(rng.choice([0.0, 250.0, 400.0, 900.0, 1500.0], p=[0.04, 0.24, 0.24, 0.24, 0.24])),
            channel_mhz=tuple(sorted(rng.choice([7.0, 12.5, 20.0, 28.0, 40.0], rng.integers(1, 4), False).tolist())),
            min_power_dbm=float(rng.choice([-10.0, -2.5, 5.0])),
            max_power_dbm=float(rng.choice([5.0, 13.7, 25.0])),
            noise_figure_db=float(rng.uniform(3, 9)),
            gain_dbi=float(rng.uniform(16, 30)),
            beamwidth_deg=float(rng.choice([4.0, 10.0, 35.0])),
            floor_db=float(rng.choice([18.0, 30.0])),
            cancellation_db=float(rng.choice([95.0, 115.0] if is_full else [50.0, 80.0])),
            mcs_sinr_db=tuple((rng.uniform(1, 9, n_steps).cumsum() - 3).tolist()),
            mcs_bit_per_hz=tuple(rng.uniform(1, 3, n_steps).cumsum().tolist()),
            full_duplex=is_full,
        )
        radios.append(radio)
    return Catalogue(bands, tuple(radios))


def made_uneven(catalogue, features, rng):
    """Each band gains a block, which some radios may be unable to use. Step powers need not fall."""
    bands, radios = [], []
    for band in catalogue.bands:
        if "blocks" in features:
            added = Block(band.low_mhz - 100, band.low_mhz - 70, float(rng.choice([15.0, 30.0, 50.0])), dfs=True)
            blocks = (*band.spectrum, added)[:: rng.choice([1, -1])]
            band = replace(band, blocks=blocks, duplex_spacing_mhz=500.0 if band.duplexing == "fdd" else None)
        bands.append(replace(band, phase_share=float(rng.choice([0.25, 0.8]))) if "phase share" in features else band)
    for radio in catalogue.radios:
        if "step powers" in features:
            faster_dbm = rng.uniform(radio.min_power_dbm - 2, radio.max_power_dbm, len(radio.mcs_sinr_db) - 1)
            radio = replace(radio, mcs_max_power_dbm=(np.inf, *faster_dbm.tolist()))
        if "steps by width" in features:
            nth = np.arange(len(radio.channel_mhz))[:, None]
            radio = replace(
                radio,
                mcs_sinr_db=tuple((radio.mcs_sinr_db + 1.5 * nth).ravel().tolist()),
                mcs_bit_per_hz=tuple((radio.mcs_bit_per_hz * 0.9**nth).ravel().tolist()),
                mcs_max_power_dbm=radio.mcs_max_power_dbm * len(nth),
                mcs_channel_mhz=tuple(np.repeat(radio.channel_mhz, len(radio.mcs_sinr_db)).tolist()),
            )
        radios.append(radio)
    return Catalogue(tuple(bands), tuple(radios))


def random_signals(network, rng, count):
    """Around the channels of either phase, and from barely heard to jamming. Half of them have an azimuth."""
    catalogue, channel = network.catalogue, rng.integers(len(network.catalogue.channels), size=count)
    offset_mhz = np.array([band.phase_1_offset_mhz for band in catalogue.bands])[catalogue.channels.band[channel]]
    low_mhz = catalogue.channels.low_mhz[channel] + offset_mhz * rng.integers(2, size=count)
    return OutsideSignals(
        site=rng.integers(network.n_sites, size=count),
        centre_mhz=low_mhz + rng.uniform(0, 20, count),
        width_mhz=rng.choice([5.0, 20.0, 80.0], count),
        dbm=rng.uniform(-95, -55, count),
        azimuth_deg=np.where(rng.random(count) < 0.5, rng.uniform(0, 360, count), np.nan),
    )


def random_network(seed, features, most_sites=7):
    """Some sites may be beyond any plan, but the one pinned link can always be kept on the air."""
    rng = np.random.default_rng(seed)
    n_sites = int(rng.integers(2, most_sites + 1))

    def when(feature, value, otherwise):
        return value if feature in features else otherwise

    def some(feature, size, share):
        return rng.random(size) < when(feature, share, 0)

    pairs = [pair for pair in itertools.combinations(range(n_sites), 2) if rng.random() < 0.7]
    has_demand = ~some("relays", n_sites, 0.4)
    network = free_space(
        rng.uniform(0, 400, (n_sites, 2)),
        pairs,
        roots=when("no roots", (), range(1 + (n_sites > 3))),
        catalogue=made_uneven(random_catalogue(rng, "spectrum" in features), features, np.random.default_rng(seed + 1)),
        uplink_mbps=rng.choice([0.0, 3.3, 10.0], n_sites) * when("heavy", 8, 1) * has_demand,
        downlink_mbps=rng.choice([0.0, 7.5, 20.0, 20.0], n_sites) * when("heavy", 8, 1) * has_demand,
    )
    catalogue, n_links = network.catalogue, network.n_links
    built_radio = np.where(some("built", n_links, 0.4), rng.integers(len(catalogue.radios), size=n_links), NO_RADIO)
    is_pinned = np.zeros(n_links, bool)
    radio = catalogue.radios[0]
    power_dbm = catalogue.step_powers_dbm(radio, radio.channel_mhz[0])[0]
    snr = network.desired_gain[:, 0] * 10 ** ((power_dbm - radio.noise_dbm(40.0)) / 10)
    if "pinned" in features and n_links and snr.max() > 10 ** (radio.mcs_sinr_db[0] / 10):
        is_pinned[snr.argmax()], built_radio[snr.argmax()] = True, 0
    is_built = built_radio[:, None] == np.arange(len(catalogue.radios))
    fibre_mbps = when("root capacity", float(rng.choice([25.0, 60.0])), np.inf)
    signals = random_signals(network, np.random.default_rng(seed + 2), when("outside", 3 * n_sites, 0))
    return replace(
        network,
        fibre_cost=np.where(some("fibre", n_sites, 0.4) & ~network.is_root, rng.choice([300.0, 4e3], n_sites), np.inf),
        site_cost=120.0 * some("relays", n_sites, 0.6),
        survive=when("site", "site", when("link", "link", None)),
        survive_share=when("shares", rng.choice([0.0, 0.3, 1.0], n_sites), np.full(n_sites, 0.5)),
        desired_gain=network.desired_gain * (is_built | ~some("blocked", is_built.shape, 0.3)),
        wired_mbps=some("wires", (n_links, 1), 0.35) * rng.choice([0.0, 12.0, 12.0, 500.0], (n_links, 2)),
        built_radio=built_radio,
        is_pinned=is_pinned,
        can_relay=np.random.default_rng(seed + 3).random(n_sites) >= when("dead ends", 0.5, 0),
        relay_cost=np.random.default_rng(seed + 4).choice([0.0, 200.0, 3e3], n_sites) * when("relay cost", 1, 0),
        outside=signals.take(~np.isin(signals.site, network.ends[is_pinned])),
        power_per_w=when("dear power", 5000.0, 1.0),
        rules=Rules(
            max_hops=when("hops", float(rng.integers(1, 3)), np.inf),
            max_neighbours=when("neighbours", float(rng.integers(1, 4)), np.inf),
            min_angle_deg=when("angle", 35.0, 0.0),
            root_uplink_mbps=fibre_mbps,
            root_downlink_mbps=fibre_mbps,
        ),
    )
