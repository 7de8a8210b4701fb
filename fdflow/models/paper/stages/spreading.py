"""Moving a whole city onto more subchannels, or fewer, with the links and routes that it has."""

from dataclasses import replace

import numpy as np

from fdflow.core.rules import PINNED_MBPS
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.power_control import set_powers
from fdflow.models.paper.city.state import CityState, count_paid
from fdflow.models.paper.milp.curve import sinr_for
from fdflow.models.paper.power import least_power_w
from fdflow.models.paper.stages.run import PaperRound
from fdflow.models.paper.verifier import cost_breakdown, find_violations

_SAMPLED_ROWS = 500


def spread(city: City, state: CityState, n_paid: int) -> CityState | None:
    """Every link shares its load evenly among the open subchannels. None if that does not hold, as in half duplex."""
    now, is_open = state.allocation, city.open_subchannels(n_paid)
    if not is_open.any() or not now.is_powered.any():
        return None
    radio_mbps = now.uplink_mbps + now.downlink_mbps - city.wired_mbps[now.links]
    radio_mbps = np.maximum(radio_mbps, PINNED_MBPS * city.is_pinned[now.links]) * now.is_powered
    target = sinr_for(city.rate, radio_mbps / (is_open.sum() * city.rate.subchannel_mhz))[:, None] * is_open
    guess_w = now.power_w.sum(axis=1, keepdims=True) / is_open.sum() * (target > 0)
    # Links that fail by themselves fail among others too, and a sample spares the work on a whole large city.
    sample = np.argsort(city.x_m[city.link_to[now.links]], kind="stable")[:_SAMPLED_ROWS]
    if least_power_w(city, now.links[sample], target[sample]) is None:
        return None
    after, overload, on_air = set_powers(city, CityState(replace(now, power_w=guess_w), target))
    return after if (overload <= 1).all() and not find_violations(on_air, after.allocation) else None


def wave_start(city: City, before: PaperRound) -> CityState:
    """A wave that opens a subchannel finds the whole city spread onto it, which leaves more room in every window."""
    return (before.wave.opens_subchannel and spread(city, before.state, before.wave.n_paid)) or before.state


def squeezed(city: City, state: CityState) -> CityState | None:
    """The state on one paid subchannel fewer, if that holds and saves more than the extra power costs."""
    n_paid = count_paid(city, state.allocation)
    after = spread(city, state, n_paid - 1) if n_paid and city.prices.subchannel > 0 else None
    if after is None or cost_breakdown(city, after.allocation).total >= cost_breakdown(city, state.allocation).total:
        return None
    return after
