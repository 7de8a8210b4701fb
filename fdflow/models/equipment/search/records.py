"""The arrays that the kernels work on. Sites and links are numbered within one window.

A move edits `sites`, `links` and `arcs` in place, and notes what it touches. Accepting copies those rows to the `kept_`
arrays, and rejecting copies them back.
"""

from typing import NamedTuple

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import RandomState, Records, record_type

NONE = -1
FULL_DUPLEX = 2  # as an old phase

# A link's role. Traffic with nothing failed runs on the TREE links. One OUTSIDE belongs to the rest of the city.
OFF, TREE, SPARE, OUTSIDE = range(4)

SITE = record_type(
    f8="uplink_mbps downlink_mbps share fibre_cost site_cost relay_cost root_uplink_mbps root_downlink_mbps x_m y_m",
    # `first` is where its entries start in `choices` and in `in_use`. `parent` is its link towards a root.
    i4="first n_choices degree n_radios most_radios fewest_hops parent",
    i1="asks aim gets",
    b1="is_member is_root can_relay is_relay is_touched",
)
LINK = record_type(
    # With `least_mbps` above 0 it stays on the air when idle. `per_retune` is the price of leaving its old channel or
    # phase, and is infinite if it is pinned. `steer` is the part of `price` that only steers the search.
    f8="price steer least_mbps per_retune",
    # `slot` is its place on the air, and `phase` the one in which its first end sends. An old one may be NONE.
    i4="first second slot mode channel phase old_channel old_phase",
    i1="role",
    b1="is_pinned is_tunable is_touched needs_setting",
)
ARC = record_type(f8="uplink_mbps downlink_mbps load_mbps wired_mbps", i4="power_dbm old_dbm")
"""`load_mbps` is the most that it carries, with or without a failure. `old_dbm` is its least on its old channel."""

# A mode is a radio in half or in full duplex, on a run of channels that have one width and allow the same powers. Where
# a band's phases are unequal, it also fixes the phase in which a link's first end sends. Its rates are those of the
# longer phase, so each end's traffic counts `stretch` times. Radios of one band with the same antenna share `antenna`.
MODE = record_type(
    f8="noise_mw leak_gain first_stretch second_stretch",
    i4="radio band antenna first_channel end_channel first_phase end_phase n_steps least_dbm",
    b1="is_full_duplex",
)
CHANNEL = record_type(i4="first_piece end_piece", b1="is_open")
BAND = record_type(i8="table_start", i4="first_end_antenna n_end_antennas first_channel end_channel")

# The end of a link that is on the air. Ends 2·slot and 2·slot + 1 face each other. An old power is its least.
END = record_type(f8="leak_gain", i4="link site band column channel least_dbm", b1="has_old_power")

# What a site needs while its branch is being routed.
VISIT = record_type(
    f8="uplink_mbps downlink_mbps owed_up_mbps owed_down_mbps moved_up_mbps moved_down_mbps added_up_mbps "
    "added_down_mbps",
    i8="region_mark failure_mark detour_mark",
    i4="depth size position next_position detour detour_hops",
)

TALLY = record_type(
    # `cost` has `steer` in it, and leaves out power. The penalty grows as receivers near their limits.
    f8="cost steer shortfall_db load_penalty",
    i4="n_unserved n_exposed n_ends",
)
COUNTS = record_type(i8="mark", i4="n_links n_sites n_region n_failing")

WEIGHTS = record_type(
    f8="temperature per_db per_unserved per_exposed per_load per_power_db per_mw harm focus retune_share switch_share",
    b1="trades_fibre only_tunes",
)

# What steers the search and is on no bill: a factor on each radio's deterrent, and the prices of being untidy.
STEERING = record_type(f8="deterrence per_m per_mbps per_pair")


class Graph(NamedTuple):
    sites: Records
    links: Records
    arcs: Records  # 2·link + side is sent from the link's first end, or its second
    kept_sites: Records
    kept_links: Records
    kept_arcs: Records
    choices: Ints  # each site's candidate links, the shortest first
    in_use: Ints  # and those of them that are not OFF
    between: Ints  # (site, site) the link, or NONE
    urgency: Floats  # (link,) the factor on its shortfall, which grows while it keeps failing
    touched_sites: Ints
    touched_links: Ints
    counts: Records  # one of COUNTS
    tally: Records  # TALLY: on trial, kept, and of the best plan
    rng: RandomState
    n_members: int  # they come first
    max_hops: int
    min_angle_deg: float
    links_fail: bool  # whether sites must survive the loss of any link
    sites_fail: bool  # and of any other site too


class Routing(NamedTuple):
    visits: Records
    region: Ints  # the sites of the branches that a move touches
    order: Ints  # those that a root reaches, the nearest first
    preorder: Ints  # the same, with each subtree in one run
    rerouted: Ints
    burdened: Ints


class Radios(NamedTuple):
    """What does not change. An *end antenna* is one kind of antenna at one end of a candidate link."""

    modes: Records
    step_mbps: Floats  # (mode, step)
    step_sinr: Floats
    step_dbm: Ints  # the most power at which a sender can use the step
    channels: Records
    bands: Records
    overlap: Floats  # (sending channel, hearing channel) the share of the power that gets through
    piece_price: Floats  # of each piece of spectrum that channels are made of
    price: Floats  # (link, radio)
    deterrent: Floats  # (link, radio)
    length_m: Floats  # (link,)
    steering: Records  # one of STEERING, which does change
    gain: Floats  # (link, radio)
    most_mbps: Floats  # (link, mode) alone on the air, or below zero where the link cannot have that mode
    column: Ints  # (link, antenna) of its first end antenna in its band's table; its second end's is the next
    table: Floats  # for each band, (end antenna, end antenna) the gain between them
    far_mw: Floats  # (end antenna, channel within its band, phase) from the links that are not heard one by one
    mw_of_dbm: Floats  # from LEAST_DBM up


class OnAir(NamedTuple):
    """The links that are on the air. A new setting takes a free slot, so `ends` and `gain` need no undoing."""

    ends: Records
    gain: Floats  # (sending end, hearing end), with the overlap of their channels
    now: Floats  # (row, end)
    kept: Floats
    piece_users: Ints  # (2, piece): on trial, and kept
    failing: Ints  # the ends that are short of SINR in the kept state
    bins: Floats  # (channel, 12) for choosing a setting
    raised: Ints  # (step, 2) an end and its power before
