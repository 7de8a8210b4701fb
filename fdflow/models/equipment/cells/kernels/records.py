"""The arrays that the kernels work on. Sites and arcs are numbered within one search, and its members come first.

Each link hangs from a *cell*: the unit at its end towards the root, which is its *hub*. A member's *feed*
is the link that carries its traffic, and its *backup* the one that takes over after a failure. Link n is the feed of
site n. The backups follow, then a place for each pinned link while it is neither, and then the links around the search.
"""

from typing import NamedTuple

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import RandomState, Records, record_type

NONE = -1
UNSET = -1000  # of a setting that may be NONE
BOTH = -1  # the phase of a cell in full duplex
DOWN, UP = range(2)  # from a hub, and to it

# The kinds of product. A wire alone is a cell too, without antennas.
DISH, FIXED, STEERED, CLIENT, WIRE = range(5)

SITE = record_type(
    # Leaving out a site that `is_optional` costs its `penalty`, and leaving out any other the weight `per_unserved`.
    # Each stage but the last in which it is not served adds its `wait_penalty`. If it has an `exposure_cost`,
    # then being exposed adds that to the lost value, and does not count among the exposed sites.
    f8="down_mbps up_mbps share fibre_cost site_cost relay_cost root_down_mbps root_up_mbps most_units value "
    "penalty wait_penalty exposure_cost",
    i8="first_neighbour n_neighbours first_signal n_signals first_built n_built",
    b1="asks needs_protection can_relay is_optional has_value",
)
PRODUCT = record_type(
    # A dish's price is on its links. `peak_gain` is linear, and the fields after `width_deg` are those of an `Antenna`.
    # New cells draw their products by their `odds`.
    f8="price odds peak_gain leak_gain noise_mw_per_mhz vertical_beamwidth_deg width_deg "
    "gain_dbi beamwidth_deg floor_db floor_gain floor_cosine lobe_gain lobe_from_deg",
    i8="kind band max_links least_dbm n_channels n_clients first_cut middle_cut end_cut",
    # With `has_one_antenna`, the hub's ends of all its links hear and are heard alike.
    b1="is_round is_full_duplex meshes has_one_antenna",
)
CHANNEL = record_type(f8="width_mhz first_share second_share", i8="first_piece end_piece")
STEP = record_type(f8="sinr mbps most_dbm")
DIRECTION = record_type(f4="east north up azimuth_deg elevation_deg")
# The arc that is sent from one end of a candidate link. The link's other arc differs in the last bit of its number.
ARC = record_type(
    # The fields that start with `kept` say how its sender is set, where the link is built or in the plan to be kept.
    # Each is NONE, or UNSET, where that is not known. `per_loss` is the price of doing without the link.
    f8="length_m wired_mbps per_loss per_retune",
    i8="pinned_cell built_product kept_product kept_channel kept_phase kept_dbm kept_azimuth_deg kept_tilt_deg",
    b1="is_pinned",
)
BUILT_SECTOR = record_type(i8="product azimuth_deg tilt_deg channel phase power_dbm", b1="is_taken")
# By the end of each stage, no more than its `limit` may be `spent`. `price` is the energy of a unit of its money.
STAGE = record_type(f8="limit price spent")

PLACE = record_type(
    # The traffic is that of its feed, and `n_fed` counts the feeds and backups that hang from it. It is served from its
    # `stage` on, or from that of any site behind it. One that `is_declined` only relays, and is not served itself.
    # One that `is_on_ring` counts on a backup further out, if it has none of its own.
    f8="down_mbps up_mbps",
    i8="parent n_fed stage",
    b1="is_root is_declined is_on_ring",
)
CELL = record_type(
    # `level_db` is the SNR at the hub for which a new link's power is set. Its links lie from `left_deg` to
    # `right_deg` of its azimuth. `idle_link` is the place of its link, if that is pinned. `radio` is the product
    # whose band and steps its links have: its own, unless it is a client that feeds a sector further out.
    f8="level_db left_deg right_deg down_airtime up_airtime",
    i8="site product radio channel phase azimuth_deg tilt_deg power_dbm n_links antenna idle_link",
    b1="is_locked is_touched is_retuned is_built",
)
LINK = record_type(
    # `site`, `product`, `arc` and `power_dbm` are of the far end. Where that is a sector, it is `far_cell`.
    f8="gain",
    i8="cell far_cell site product arc power_dbm hub_antenna far_antenna",
)
TALLY = record_type(
    # `overload` is the airtime beyond what there is, and `faded_overload` the same in each of the weighted fades.
    # `harm` is that of the cells around. It is part of the overload, unless it has a weight of its own.
    # `n_unserved` counts the sites without a value, and like `lost_value` it is summed over the stages. `penalties`
    # are those of the optional sites, and `n_missing` counts the others. `spending` is the cost at the stages' prices.
    # `length_m` is that of all links, `n_hops` those of all routes, and `n_roof_pairs` counts units that share a site.
    f8="cost changes overload faded_overload harm airtime lost_value penalties spending overspent summed_cost length_m",
    i8="n_unserved n_missing n_exposed n_faults n_broken_pins n_cells n_antennas n_hops n_roof_pairs",
)

ANTENNA = record_type(
    # It takes turns with the others of its `group`: 2·cell for a hub, and 2·cell + 1 for the cell's far ends.
    f4="mw",
    i4="site product band arc azimuth_deg tilt_deg unit far_unit group channel",
    b1="is_live is_new is_retuned",
)
GROUP = record_type(i4="version channel phase", b1="is_live is_changed")

# One direction of a link. `owed_mbps` is what must survive, and `detour_mbps` what one failure adds to that.
# A wanted signal above `most_wanted_mw` counts as an overload.
FLOW = record_type(
    f8="mbps owed_mbps detour_mbps reserved_mbps sinr other_sinr airtime_per_mbps smooth_per_mbps shortfall "
    "background_mw wanted_mw most_wanted_mw",
    i8="step failure",
)
# One direction of a cell's time, or of a root's fibre. Each is a share of what there is.
USE = record_type(f8="intact smooth owed detour worst_detour limit", i8="failure")
VISIT = record_type(
    # The stages in which a site is first reached, has a unit and relays, and in which a cell is bought.
    # `rescue` is the end of the backup that stands in for a site's feed.
    i8="n_units first next rescue stage roof_stage relay_stage cell_stage",
    b1="is_relay is_safe",
)

WEIGHTS = record_type(
    # Each `growth` multiplies its weight after every move. A forced move must add less than `most_rise` to the cost.
    # With `keeps_units` no sector is bought or turned, and each link keeps its preferred client.
    # A sketch knows no interference, and takes every sender to be at its most power.
    # Only the `tie_share` of the weights for metres, hops and pairs on a roof counts in choosing the best state.
    f8="temperature per_unserved per_exposed per_overload per_airtime per_faded per_harm per_mw per_retune "
    "per_adjustment per_overspent per_m per_hop per_roof_pair tie_share "
    "overload_step focus noise margin margin_around "
    "most_rise temperature_growth overload_growth left_out_growth",
    i8="n_fades",
    b1="keeps_units is_sketch has_budget",
)


class Problem(NamedTuple):
    """What no move changes."""

    sites: Records
    limited_sites: Ints  # whose fibre has a limit
    neighbours: Ints  # of each site, the nearest first
    arc_between: Ints  # (sender, receiver), or NONE
    arcs: Records
    gain: Floats  # (link, product): with both antennas for a dish, and with neither for a sector; 0 if not on offer
    price: Floats  # (link, product) of a pair of dishes
    bearings: Records  # (band, arc) DIRECTION
    products: Records
    channels_of: Ints  # (product, choice)
    clients_of: Ints  # (product, choice), the cheapest first
    most_dbm: Ints  # (product, channel)
    cuts_db: Floats  # of all measured patterns
    steps: Records  # (product, channel, step); after the last come some that no SINR reaches and no power may use
    channels: Records
    passed: Floats  # (sending channel, hearing channel) the share of the power that gets through
    piece_price: Floats  # of each piece of spectrum that channels are made of
    first_path: Ints  # (band, site, far site + 1) into the next three
    path_gain: Floats
    path_direction: Records
    path_at_far_site: Ints  # the same path's position among those of its far site
    signal_direction: Records  # of other people's signals; the azimuth is 999 for one that comes from all round
    signal_mw: Floats  # (signal, channel, phase)
    mw_of_dbm: Floats  # from LEAST_DBM up
    built_sectors: Records  # by site
    kept_links: Ints  # the first arc of each link that is pinned, or that it costs something to lose
    kept_clients: Ints  # by link
    n_members: int
    n_feeds: int  # with backups
    max_hops: int
    most_depth: int  # of any site. A relay that only a backup needs is not bound by `max_hops`.
    min_angle_deg: float
    sites_fail: bool


EXTRA_HOPS = 2
"""By which a route may exceed the limit, as a fault. The search then sees that a shorter route would serve a site."""

FULL = 1 + 1e-9  # of airtime; sums of equal shares come out a little above 1
LEAST_DBM = -300
FROM_ALL_ROUND_DEG = 999.0
NOW, KEPT, BEST = range(3)


class State(NamedTuple):
    """A move edits the copy NOW. Accepting copies that to KEPT, and rejecting copies it back."""

    places: Records  # (copy, site)
    cells: Records  # (copy, cell)
    links: Records  # (copy, link)
    tally: Records  # (copy,)
    antennas: Records  # (copy, antenna); a new one takes a free place, so the next three need no undoing
    path_gains: Floats  # (antenna, path at its site)
    coupling: Floats  # (sending antenna, hearing antenna)
    loudest_mw: Floats  # (version, group, hearing antenna)
    groups: Records  # (copy, group)
    heard_mw: Floats  # (copy, phase, antenna)
    flows: Records  # (link, direction)
    uses: Records  # (cell and then site, direction)
    visits: Records  # by site or by link's end
    orphans: Ints
    weighted_paths: Floats
    piece_stage: Ints  # in which each piece of spectrum is first used
    stages: Records
    free_links: Ints  # from which moves start
    fades: Floats  # linear; a plan is worth more for each of the first `n_fades` that it rides out
    move_shares: Floats  # rising to 1
    weights: Records  # one of WEIGHTS
    rng: RandomState
