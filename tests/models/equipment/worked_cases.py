"""A case for each rule, worked out by hand: its best plan, and broken plans with the rule that each one breaks.

Antennas are isotropic. Each candidate link loses 80 dB, and other pairs do not hear each other. Noise is -100 dBm on
10 MHz, so the SNR is the power plus 20 dB. CHEAP costs 400 and carries 20, 50 and 100 Mbit/s each way from -10, 0 and
10 dBm. WIDE costs 700 and carries twice that. A is the root, and the other sites ask for 10 up and 30 down.
"""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from fdflow.core.rules import Rules
from fdflow.models.equipment.design import BOTH_PHASES, Design, with_relays
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.products import Band, Block, Catalogue, Radio
from tests.models.equipment.networks import dishes, free_space, with_units

BAND = Band("low", 5.0, 120.0, "tdd", rejection_db=60.0)
CHEAP = Radio(
    name="cheap", band=0, price=400.0, channel_mhz=(10.0,), min_power_dbm=-10, max_power_dbm=10, noise_figure_db=4.0,
    gain_dbi=0.0, cancellation_db=100.0, mcs_sinr_db=(9.5, 19.5, 29.5), mcs_bit_per_hz=(4.0, 10.0, 20.0),
)  # fmt: skip
WIDE = replace(CHEAP, name="wide", price=700.0, channel_mhz=(20.0,), noise_figure_db=1.0)
CHEAP_TWIN = replace(CHEAP, name="twin", price=700.0)
PLACES_M = [(0, 0), (100, 0), (200, 20), (100, 150), (-100, 80), (-50, -120)]
WIRE = {"radio": NO_RADIO, "channel_mhz": 0, "channel": 0, "power_dbm": (0, 0)}
AS_WIDE = {"radio": 1}


def sites(names):
    return [ord(name) - ord("A") for name in names]


def outside(*rows):
    """From rows of a site's name, centre_mhz, width_mhz, dbm and azimuth_deg."""
    names, *columns = zip(*rows, strict=True)
    return OutsideSignals(np.array(sites(names)), *np.array(columns, float))


def make_network(links, roots="A", bands=(BAND,), radios=(CHEAP, WIDE), up=10.0, down=30.0, **fields):
    """In `links`, "AB" may have any radio, "AB*" only the second, and "AB-" none.

    A field that is a dict gives the values of some sites or links, by name.
    """
    words = sorted(links.split())
    pairs = [sites(word[:2]) for word in words]
    catalogue = Catalogue(bands, radios)
    network = free_space(PLACES_M[: np.max(pairs) + 1], pairs, sites(roots), catalogue, up, down, power_per_w=0.0)
    offered = np.array([{"": [1, 1], "*": [0, 1], "-": [0, 0]}[word[2:]] for word in words])
    path_gain = np.zeros((network.n_sites, network.n_sites), np.float32)
    path_gain[tuple(network.ends.T)] = 1e-8 * offered.any(axis=1)
    media = tuple(replace(medium, path_gain=path_gain + path_gain.T) for medium in network.media)
    network = replace(network, media=media, desired_gain=1e-8 * offered)
    for name, values in fields.items():
        if isinstance(values, dict):
            fields[name] = getattr(network, name).copy()
            for key, value in values.items():
                fields[name][sites(key)[0] if len(key) == 1 else pairs.index(sites(key))] = value
    return replace(network, **fields)


def make_design(network, links, routes, *, fibre="", unserved="", exposed="", relays=None, **settings):
    """Each link is CHEAP, at full power and on a channel of its own, but for its `settings`.

    A route such as "ABC" takes C's demand from the root A and back; several to one site share it equally. Unless
    they are named, the relays are those of the routes.
    """
    names, routes, rows = links.split(), routes.split(), []
    for row, name in enumerate(names):
        given = {"radio": 0, "phase": 0, "power_dbm": (10, 10)} | settings.get(name, {})
        channel_mhz = network.catalogue.radios[given["radio"]].channel_mhz[0]
        rows.append({"channel_mhz": channel_mhz, "channel": int(20 * row // channel_mhz)} | given)
    uplink_mbps, downlink_mbps = np.zeros((2, len(names), 2))
    for route in routes:
        (site,), n_routes = sites(route[-1]), sum(other[-1] == route[-1] for other in routes)
        for inner, outer in itertools.pairwise(route):
            row, side = names.index("".join(sorted(inner + outer))), int(inner > outer)
            downlink_mbps[row, side] += network.downlink_mbps[site] / n_routes
            uplink_mbps[row, 1 - side] += network.uplink_mbps[site] / n_routes
    design = dishes(
        network,
        network.find_links(*np.array([sites(name) for name in names], int).reshape(-1, 2).T),
        **{name: [row[name] for row in rows] for name in ("radio", "channel_mhz", "channel", "phase", "power_dbm")},
        uplink_mbps=uplink_mbps,
        downlink_mbps=downlink_mbps,
        reserved_mbps=uplink_mbps + downlink_mbps,
        is_new_root=np.isin(network.site_ids, list(fibre)),
        served=~np.isin(network.site_ids, list(unserved)),
        exposed=np.isin(network.site_ids, list(exposed)),
        is_relay=np.isin(network.site_ids, list(relays or "")),
    )
    return with_relays(network, design) if relays is None else design


@dataclass(frozen=True)
class Case:
    network: EquipmentNetwork
    cost: float
    best: Design
    broken: list[tuple[str, Design]]  # each with the only rule that it breaks
    causes: dict[str, str] = field(default_factory=dict)  # of the sites that are unserved or exposed


CASES = {}


def case(make):
    CASES[make.__name__] = make
    return make


@case
def power_is_paid_by_the_watt():
    """30 down needs 0 dBm and 10 up needs -10 dBm: 400 + 10,000 × (1 + 0.1) mW = 411."""
    net = make_network("AB", power_per_w=10_000.0)

    def at(*power_dbm):
        return make_design(net, "AB", "AB", AB={"power_dbm": power_dbm})

    broken = [("capacity", at(-1, -10)), ("power", at(-0.5, -10)), ("power", at(11, -10)), ("power", at(0, -10.4))]
    return Case(net, 411, at(0, -10), broken)


@case
def each_block_has_its_own_eirp_limit():
    """80 down needs 10 dBm, which only the third channel allows: it is the one of the second block."""
    band = replace(BAND, blocks=(Block(5000, 5025, max_eirp_dbm=5.0), Block(5100, 5110)))
    net = make_network("AB", bands=(band,), down=80.0)
    broken = [("max_eirp_dbm", make_design(net, "AB", "AB", AB={"channel": 1}))]
    broken += [("channel", make_design(net, "AB", "AB", AB={"channel": 3}))]
    return Case(net, 400, make_design(net, "AB", "AB", AB={"channel": 2}), broken)


@case
def an_outside_signal_costs_power_by_its_share_of_the_channel():
    """B hears -90 dBm over 20 MHz and its one channel holds half, so the noise rises from -100 to -92.2 dBm.

    30 down then needs 8 dBm, and up still -10: 400 + 10,000 × (6.31 + 0.1) mW = 464.1.
    """
    band = replace(BAND, blocks=(Block(5000, 5010),))
    heard = outside(("B", 5000, 20, -90, np.nan), ("A", 5020, 20, -40, np.nan))
    net = make_network("AB", bands=(band,), radios=(CHEAP, CHEAP_TWIN), power_per_w=10_000.0, outside=heard)
    best, quieter = (make_design(net, "AB", "AB", AB={"power_dbm": (dbm, -10)}) for dbm in (8, 7))
    return Case(net, 400 + 10 * (10**0.8 + 0.1), best, [("capacity", quieter)])


@case
def under_fdd_an_outside_signal_takes_one_phase():
    """A hears a loud signal in the high block and B one in the low, so A must send in the high one, phase 1."""
    band = replace(BAND, duplexing="fdd", blocks=(Block(5000, 5010),), duplex_spacing_mhz=100.0)
    heard = outside(("A", 5105, 10, -50, np.nan), ("B", 5005, 10, -50, np.nan))
    net = make_network("AB", bands=(band,), radios=(CHEAP, CHEAP_TWIN), outside=heard)
    return Case(net, 400, make_design(net, "AB", "AB", AB={"phase": 1}), [("capacity", make_design(net, "AB", "AB"))])


@case
def a_site_that_is_jammed_on_every_channel_is_unserved():
    net = make_network("AB AC", outside=outside(("C", 5000, 200, -40, np.nan)))
    broken = [("capacity", make_design(net, "AB AC", "AB AC"))]
    return Case(net, 400, make_design(net, "AB", "AB", unserved="C"), broken, {"C": "capacity"})


@case
def downlink_takes_the_longer_phase():
    """Phase 1 has three quarters of the time, so CHEAP carries 150 in it and 50 in phase 0."""
    net = make_network("AB", bands=(replace(BAND, phase_share=0.25),), up=45.0, down=140.0)
    return Case(net, 400, make_design(net, "AB", "AB", AB={"phase": 1}), [("capacity", make_design(net, "AB", "AB"))])


@case
def a_fast_step_has_its_own_most_power():
    """The third step needs 10 dBm but allows 9. So CHEAP carries 50, and WIDE 100 from 0 up to 4 dBm."""
    radios = tuple(replace(radio, mcs_max_power_dbm=(np.inf, 4.0, 9.0)) for radio in (CHEAP, WIDE))
    net = make_network("AB", radios=radios, down=80.0)

    def wide_at(power_dbm):
        return make_design(net, "AB", "AB", AB=AS_WIDE | {"power_dbm": (power_dbm, 10)})

    return Case(net, 700, wide_at(4), [("capacity", make_design(net, "AB", "AB")), ("capacity", wide_at(5))])


@case
def each_width_has_its_own_steps():
    """On 20 MHz CHEAP has one step, of 60. On 10 MHz its own carries 50. So 80 down needs WIDE."""
    steps = {"mcs_sinr_db": (9.5, 9.5), "mcs_bit_per_hz": (10.0, 6.0), "mcs_channel_mhz": (10.0, 20.0)}
    net = make_network("AB", radios=(replace(CHEAP, channel_mhz=(10.0, 20.0), **steps), WIDE), down=80.0)
    broken = [("capacity", make_design(net, "AB", "AB", AB={"channel_mhz": 20.0}))]
    return Case(net, 700, make_design(net, "AB", "AB", AB=AS_WIDE), broken)


@case
def eirp_limits_power():
    """15 dBm EIRP less 10 dBi leaves 5 dBm, where CHEAP carries 50 and WIDE 100. So 80 down costs 700."""
    radios = tuple(replace(radio, gain_dbi=10.0) for radio in (CHEAP, WIDE))
    net = make_network("AB", bands=(replace(BAND, max_eirp_dbm=15.0),), radios=radios, down=80.0)
    best = make_design(net, "AB", "AB", AB=AS_WIDE | {"power_dbm": (5, 5)})
    just_over = make_design(net, "AB", "AB", AB=AS_WIDE | {"power_dbm": (5, 6)})
    return Case(net, 700, best, [("max_eirp_dbm", make_design(net, "AB", "AB")), ("max_eirp_dbm", just_over)])


@case
def tdd_halves_the_rate():
    """10 MHz × 20 bit/s/Hz × ½ is 100, short of 150, so it takes WIDE: 700."""
    net = make_network("AB", down=150.0)
    return Case(net, 700, make_design(net, "AB", "AB", AB=AS_WIDE), [("capacity", make_design(net, "AB", "AB"))])


@case
def fdd_does_not():
    """10 MHz × 20 bit/s/Hz is 200, so CHEAP carries 150 for 400. At 9 dBm it has 100."""
    net = make_network("AB", bands=(replace(BAND, duplexing="fdd"),), down=150.0)
    weak = make_design(net, "AB", "AB", AB={"power_dbm": (9, 9)})
    return Case(net, 400, make_design(net, "AB", "AB"), [("capacity", weak)])


@case
def full_duplex_sends_in_both_phases():
    """With 130 dB of cancellation the SINR is 29.96 dB, and two phases carry 200 each way. So 150 costs 600."""
    full = replace(CHEAP, name="full", price=600.0, cancellation_db=130.0, full_duplex=True)
    net = make_network("AB", radios=(replace(CHEAP, cancellation_db=130.0), full), up=150.0, down=150.0)
    best = make_design(net, "AB", "AB", AB={"radio": 1, "phase": BOTH_PHASES})
    half = make_design(net, "AB", "AB", AB={"radio": 1})
    return Case(net, 600, best, [("phase", with_units(best, product=[0, 0])), ("capacity", half)])


@case
def full_duplex_hears_itself():
    """With 100 dB of cancellation the two ends' SINRs sum to under 40 dB, not 59. So 150 each way takes WIDE: 700."""
    net = make_network("AB", radios=(replace(CHEAP, full_duplex=True), WIDE), up=150.0, down=150.0)
    leaky = make_design(net, "AB", "AB", AB={"phase": BOTH_PHASES})
    return Case(net, 700, make_design(net, "AB", "AB", AB=AS_WIDE), [("capacity", leaky)])


@case
def spectrum_is_paid_once():
    """Two links that do not hear each other share a channel: 2 × 400 + 10 MHz × 5 = 850. The band has channels 0–11."""
    net = make_network("AC BD", roots="AB", bands=(replace(BAND, price_per_mhz=5.0),))

    def on(**settings):
        return make_design(net, "AC BD", "AC BD", AC={"channel": 11}, BD=settings)

    broken = [("channel", on(channel=12)), ("channel", on(channel=-1)), ("channel", on(channel_mhz=9.0))]
    return Case(net, 850, on(channel=11), broken)


def hub(**band):
    """A sends to B and C. On one channel and phase their SINRs sum to 0 dB at most. In opposite phases A leaks at
    least -70 dBm into itself, and receives at most that. Both need 9.5 dB, so it all depends on the rejection."""
    radios = replace(CHEAP, cancellation_db=60.0), replace(CHEAP, name="other", band=1, price=900.0)
    return make_network("AB AC", bands=(replace(BAND, **band), replace(BAND, name="high")), radios=radios)


@case
def overlapping_channels_interfere():
    """A hub needs two channels: 2 × 400 + 20 MHz × 5 = 900."""
    net = hub(price_per_mhz=5.0)
    broken = [("capacity", make_design(net, "AB AC", "AB AC", AC={"channel": 0, "phase": phase})) for phase in (0, 1)]
    return Case(net, 900, make_design(net, "AB AC", "AB AC"), broken)


@case
def a_hub_sends_in_one_phase():
    """With 25 dB of rejection a hub's links reach 23.8 dB in step, for 2 × 400. Out of step A receives at 5 dB."""
    net = hub(rejection_db=25.0)
    out_of_step = make_design(net, "AB AC", "AB AC", AC={"phase": 1})
    return Case(net, 800, make_design(net, "AB AC", "AB AC"), [("capacity", out_of_step)])


@case
def only_another_band_escapes_poor_rejection():
    """With 5 dB of rejection no two channels of a hub reach 9.5 dB. Bands do not disturb each other: 400 + 900."""
    net = hub(rejection_db=5.0)
    best = make_design(net, "AB AC", "AB AC", AC={"radio": 1, "channel": 0})
    return Case(net, 1300, best, [("capacity", make_design(net, "AB AC", "AB AC"))])


@case
def hops_are_limited():
    """The chain A-B-C would cost 800. With one hop C needs its own link, which only WIDE can have: 400 + 700."""
    net = make_network("AB BC AC*", rules=Rules(max_hops=1))
    best = make_design(net, "AB AC", "AB AC", AC=AS_WIDE)
    return Case(net, 1100, best, [("max_hops", make_design(net, "AB BC", "AB ABC"))])


@case
def a_radio_needs_its_own_clear_path():
    """Only WIDE can join A and B: 700. C has no demand, and CHEAP may not even idle on the way to it."""
    net = make_network("AB* AC*", uplink_mbps={"C": 0}, downlink_mbps={"C": 0})
    idle = make_design(net, "AB AC", "AB", AB=AS_WIDE)
    return Case(net, 700, make_design(net, "AB", "AB", AB=AS_WIDE), [("radio", idle)])


@case
def a_site_beyond_the_hop_limit_is_unserved():
    """B costs 400, and C is two hops out."""
    net = make_network("AB BC", rules=Rules(max_hops=1))
    broken = [("max_hops", make_design(net, "AB BC", "AB ABC")), ("demand", make_design(net, "AB", "AB"))]
    broken += [("unserved", make_design(net, "AB", "AB", unserved="AC"))]
    return Case(net, 400, make_design(net, "AB", "AB", unserved="C"), broken, {"C": "rules"})


@case
def neighbours_are_limited():
    """The star would cost 1,200. With two neighbours, D hangs on C or C on D: 2 × 400 + 700."""
    net = make_network("AB AC AD CD*", rules=Rules(max_neighbours=2))
    best = make_design(net, "AB AC CD", "AB AC ACD", CD=AS_WIDE)
    return Case(net, 1500, best, [("max_neighbours", make_design(net, "AB AC AD", "AB AC AD"))])


@case
def links_keep_an_angle_apart():
    """A sees B and C 5.7° apart, which rules out the star for 800. The chain costs 400 + 700."""
    net = make_network("AB AC BC*", rules=Rules(min_angle_deg=6.0))
    best = make_design(net, "AB BC", "AB ABC", BC=AS_WIDE)
    return Case(net, 1100, best, [("min_angle_deg", make_design(net, "AB AC", "AB AC"))])


FORTY = Rules(root_uplink_mbps=40.0, root_downlink_mbps=40.0)


@case
def a_root_takes_only_so_much():
    """A has room for 40, not for 2 × 30, so D goes to B: 400 + 700."""
    net = make_network("AC AD BD*", roots="AB", rules=FORTY)
    best = make_design(net, "AC BD", "AC BD", BD=AS_WIDE)
    return Case(net, 1100, best, [("root_capacity_mbps", make_design(net, "AC AD", "AC AD"))])


@case
def a_root_takes_no_more_after_a_failure():
    """Four CHEAP links to A and B leave one root with 60 when the other fails. So E also goes to C: 3 × 400 + 700."""
    net = make_network("AD BD AE BE CE*", roots="ABC", rules=FORTY, survive="site")
    best = make_design(net, "AD BD AE CE", "BD AE", CE=AS_WIDE)
    return Case(net, 1900, best, [("survive", make_design(net, "AD BD AE BE", "BD AE"))])


@case
def a_wire_is_free():
    """B's wire carries its 30, and C has none: 400."""
    net = make_network("AB AC", wired_mbps={"AB": 60})
    no_wire = make_design(net, "AB AC", "AB", unserved="C", AB=WIRE, AC=WIRE)
    return Case(net, 400, make_design(net, "AB AC", "AB AC", AB=WIRE), [("wire", no_wire)])


@case
def a_wire_adds_to_a_radio():
    """60 on the wire and 100 on CHEAP carry 150 for 400, where a radio alone would be WIDE."""
    net = make_network("AB", down=150.0, wired_mbps={"AB": (60, 0)})
    return Case(net, 400, make_design(net, "AB", "AB"), [("capacity", make_design(net, "AB", "AB", AB=WIRE))])


@case
def a_wire_fails_with_its_radio():
    """A radio beside B's wire is no second path. That goes through the relay C: 2 × 400."""
    idle = {"C": 0}
    net = make_network("AB AC BC", wired_mbps={"AB": 60}, uplink_mbps=idle, downlink_mbps=idle, survive="link")
    return Case(net, 800, make_design(net, "AB AC BC", "AB", AB=WIRE), [("survive", make_design(net, "AB", "AB"))])


@case
def uplink_and_downlink_share_an_arc():
    """One-way wires lead B's 30 up, and E's 30 down, through C to D. That wire has 50, so it needs a radio: 400."""
    wires = {"BC": (30, 0), "AC": (30, 0), "CD": (50, 0), "AD": (0, 30), "DE": (30, 0)}
    net = make_network(
        "AC- AD- BC- CD DE-", up=0.0, down=0.0, uplink_mbps={"B": 30}, downlink_mbps={"E": 30}, wired_mbps=wires
    )
    wired = dict.fromkeys(wires, WIRE)
    best = make_design(net, " ".join(wires), "ADCB ACDE", **wired | {"CD": {}})
    return Case(net, 400, best, [("capacity", make_design(net, " ".join(wires), "ADCB ACDE", **wired))])


@case
def a_built_radio_is_free():
    """A-B has WIDE and B-C has CHEAP, so only D's link is bought: 400."""
    net = make_network("AB AC BC AD", built_radio={"AB": 1, "BC": 0})
    best = make_design(net, "AB BC AD", "AB ABC AD", AB=AS_WIDE)
    return Case(net, 400, best, [("demand", make_design(net, "AB BC", "AB ABC", AB=AS_WIDE))])


@case
def another_radio_on_a_built_link_is_not():
    """The built CHEAP cannot carry 150, and WIDE costs its full 700."""
    net = make_network("AB", down=150.0, built_radio={"AB": 0})
    return Case(net, 700, make_design(net, "AB", "AB", AB=AS_WIDE), [("capacity", make_design(net, "AB", "AB"))])


@case
def a_pinned_link_stays_on_the_air():
    """C needs nothing, but its pinned radio makes its site_cost due: 400 + 50. On A-B's channel it has no rate."""
    idle = {"C": 0}
    fields = {"built_radio": {"AC": 0}, "is_pinned": {"AC": True}, "site_cost": {"C": 50}}
    net = make_network("AB AC", uplink_mbps=idle, downlink_mbps=idle, **fields)
    drowned = make_design(net, "AB AC", "AB", AC={"channel": 0, "power_dbm": (-10, -10)})
    broken = [make_design(net, "AB", "AB"), make_design(net, "AB AC", "AB", AC=AS_WIDE), drowned]
    return Case(net, 450, make_design(net, "AB AC", "AB"), [("pinned", design) for design in broken])


@case
def a_site_that_cannot_relay_is_passed_by():
    """C would be a cheap link away from B, but must take a wide one to the root: 400 + 700. D is behind B alone."""
    net = make_network("AB AC* BC BD", can_relay={"B": False})
    broken = [("can_relay", make_design(net, "AB BC", "AB ABC", unserved="D"))]
    return Case(net, 1100, make_design(net, "AB AC", "AB AC", AC=AS_WIDE, unserved="D"), broken, {"D": "no-path"})


@case
def a_site_that_cannot_relay_is_no_detour_either():
    """The ring protects B through C, but not C through B."""
    net = make_network("AB AC BC", can_relay={"B": False}, survive="link")
    broken = [("survive", make_design(net, "AB AC BC", "AB AC"))]
    return Case(net, 1200, make_design(net, "AB AC BC", "AB AC", exposed="C"), broken, {"C": "single-path"})


@case
def fibre_lets_a_site_that_cannot_relay_feed_others():
    net = make_network("AB BC", can_relay={"B": False}, fibre_cost={"B": 900})
    broken = [("can_relay", make_design(net, "AB BC", "AB ABC"))]
    return Case(net, 1300, make_design(net, "BC", "BC", fibre="B"), broken)


@case
def a_dear_relay_is_passed_by_and_a_cheap_one_is_paid_once():
    """C and D each need a wide link to the root, or a cheap one to B or E. B relays for 500: 4 × 400 + 500."""
    net = make_network("AB AC* AD* AE BC BD CE DE", relay_cost={"B": 500, "C": 900, "D": 900, "E": 700})
    best, unpaid = (make_design(net, "AB AE BC BD", "AB AE ABC ABD", relays=names) for names in ("B", "E"))
    return Case(net, 2100, best, [("relays", unpaid)])


@case
def a_wide_link_is_cheaper_than_a_relay():
    """400 + 700, and not 2 × 400 + 350."""
    net = make_network("AB AC* BC", relay_cost={"B": 350}, can_relay={"C": False})
    barred = make_design(net, "AB AC", "AB AC", relays="C", AC=AS_WIDE)
    broken = [("relays", make_design(net, "AB BC", "AB ABC", relays="")), ("can_relay", barred)]
    return Case(net, 1100, make_design(net, "AB AC", "AB AC", AC=AS_WIDE), broken)


@case
def a_site_that_relays_only_after_a_failure_pays_too():
    """In the ring B and C stand in for each other, and C does so for nothing: 3 × 400 + 150."""
    net = make_network("AB AC BC", relay_cost={"B": 150}, survive="link")
    best, unpaid = (make_design(net, "AB AC BC", "AB AC", relays=names) for names in ("BC", "C"))
    return Case(net, 1350, best, [("survive", unpaid)])


@case
def a_new_root_pays_no_relay_cost():
    """B's fibre is dearer than a link, but cheaper than a link and a relay: 600 + 400."""
    net = make_network("AB BC", relay_cost={"B": 300}, fibre_cost={"B": 600})
    return Case(
        net, 1000, make_design(net, "BC", "BC", fibre="B"), [("relays", make_design(net, "AB BC", "AB ABC", relays=""))]
    )


@case
def fibre_is_bought_where_it_is_cheaper():
    """C's fibre saves a link, and D's does not: 300 + 2 × 400."""
    net = make_network("AB BC AD", fibre_cost={"C": 300, "D": 500})
    broken = [make_design(net, "AD", "AD", fibre="BC"), make_design(net, "AB AD", "AB AD", fibre="AC")]
    best = make_design(net, "AB AD", "AB AD", fibre="C")
    return Case(net, 1100, best, [("new_roots", design) for design in broken])


@case
def a_new_roots_demand_rides_its_fibre():
    """There is no root. A's own 500 uses none of the 40 that its fibre has for B: 1,000 + 400."""
    net = make_network("AB", roots="", downlink_mbps={"A": 500}, fibre_cost={"A": 1000}, rules=FORTY)
    return Case(net, 1400, make_design(net, "AB", "AB", fibre="A"), [("demand", make_design(net, "AB", "AB"))])


@case
def a_relay_is_paid_only_if_used():
    """D is reached through B at 150 or through C at 50: 2 × 400 + 50."""
    net = make_network("AB AC BD CD", up=0.0, down=0.0, downlink_mbps={"D": 30}, site_cost={"B": 150, "C": 50})
    return Case(net, 850, make_design(net, "AC CD", "ACD"), [("demand", make_design(net, "AC CD", "CD"))])


@case
def traffic_may_split():
    """Two CHEAP links carry 150 for 800, where one WIDE would cost 900."""
    net = make_network("AC BC", roots="AB", radios=(CHEAP, replace(WIDE, price=900.0)), down=150.0)
    return Case(net, 800, make_design(net, "AC BC", "AC BC"), [("capacity", make_design(net, "AC BC", "AC"))])


@case
def demand_above_any_rate_is_unserved():
    """C's 500 is beyond WIDE's 200. B costs 400."""
    net = make_network("AB AC", downlink_mbps={"C": 500})
    broken = [("capacity", make_design(net, "AB AC", "AB AC", AC=AS_WIDE))]
    return Case(net, 400, make_design(net, "AB", "AB", unserved="C"), broken, {"C": "demand"})


@case
def any_link_may_fail():
    """The ring through A survives, since A does not fail: 3 × 400. After a failure routes may take more hops."""
    net = make_network("AC AD CD BD*", roots="AB", survive="link", rules=Rules(max_hops=1))
    return Case(net, 1200, make_design(net, "AC AD CD", "AC AD"), [("survive", make_design(net, "AC AD", "AC AD"))])


@case
def any_site_may_fail():
    """Now A may fail too, so the chain runs from A to B: 2 × 400 + 700."""
    net = make_network("AC AD CD BD*", roots="AB", survive="site")
    best = make_design(net, "AC BD CD", "AC BD", BD=AS_WIDE)
    return Case(net, 1500, best, [("survive", make_design(net, "AC AD CD", "AC AD"))])


@case
def a_second_path_needs_capacity():
    """Either link to A must carry 2 × 80 when the other fails: 2 × 700 + 400."""
    net = make_network("AB AC BC", down=80.0, survive="link")
    best = make_design(net, "AB AC BC", "AB AC", AB=AS_WIDE, AC=AS_WIDE)
    return Case(net, 1800, best, [("survive", make_design(net, "AB AC BC", "AB AC", AB=AS_WIDE))])


@case
def only_a_share_is_owed():
    """B is owed a quarter of 80 and C all of it, which CHEAP's 100 just carries: 3 × 400. At 9 dBm B>C has only 50."""
    net = make_network("AB AC BC", down=80.0, survive="link", survive_share={"B": 0.25})
    weak = make_design(net, "AB AC BC", "AB AC", BC={"power_dbm": (9, 10)})
    return Case(net, 1200, make_design(net, "AB AC BC", "AB AC"), [("survive", weak)])


@case
def a_site_with_one_path_is_served_and_exposed():
    """The ring protects B and C, whatever it costs, and D hangs on C: 4 × 400."""
    net = make_network("AB AC BC CD", survive="link")

    def exposing(names):
        return make_design(net, "AB AC BC CD", "AB AC ACD", exposed=names)

    both = make_design(net, "AB AC BC", "AB AC", unserved="D", exposed="D")
    broken = [("survive", exposing("")), ("exposed", exposing("AD")), ("exposed", both)]
    return Case(net, 1600, exposing("D"), broken, {"D": "single-path"})


@case
def a_failed_link_still_interferes():
    """B is owed 15, over C: 3 × 400. At -10 dBm C>B would carry 20 if A>B fell silent, but on its channel it has 0."""
    net = make_network("AB AC BC", up=0.0, survive="link", survive_share={"B": 0.5, "C": 0})

    def backup(**settings):
        return make_design(net, "AB AC BC", "AB AC", BC={"phase": 1, "power_dbm": (-10, -10)} | settings)

    return Case(net, 1200, backup(), [("survive", backup(channel=0))])


@case
def serving_outranks_protecting():
    """With two neighbours each, the ring would protect B and C but leave out D. A tree serves all: 3 × 400."""
    net = make_network("AB AC BC CD", survive="link", rules=Rules(max_neighbours=2))
    best = make_design(net, "AB AC CD", "AB AC ACD", exposed="BCD")
    broken = [("max_neighbours", make_design(net, "AB AC BC CD", "AB AC ACD", exposed="D"))]
    return Case(net, 1200, best, broken, {"B": "capacity", "C": "capacity", "D": "single-path"})


@case
def fibre_protects():
    """Only one root is in reach, so C gets fibre and B a link to each: 2,000 + 2 × 400."""
    net = make_network("AB BC", survive="site", fibre_cost={"C": 2000})
    best = make_design(net, "AB BC", "AB", fibre="C")
    return Case(net, 2800, best, [("survive", make_design(net, "AB", "AB", fibre="C"))])


@case
def one_root_protects_nothing():
    """A ring would not help when A fails, so both sites are exposed on the cheapest tree: 2 × 400."""
    net = make_network("AB AC BC", survive="site")
    best = make_design(net, "AB AC", "AB AC", exposed="BC")
    broken = [("survive", make_design(net, "AB AC BC", "AB AC"))]
    return Case(net, 800, best, broken, dict.fromkeys("BC", "single-root"))
