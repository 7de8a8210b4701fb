"""Keeping the tally's cost as links go on and off the air."""

from fdflow.core.jit import Record, inlined, kernel
from fdflow.models.equipment.search.edits import touch_site
from fdflow.models.equipment.search.records import Graph, OnAir, Radios
from fdflow.models.equipment.search.setting import retune_price, steer
from fdflow.models.equipment.search.transmission import IS_ON, radio_mbps


@inlined
def refund(graph: Graph, link: Record) -> None:
    graph.tally[0].cost -= link.price
    graph.tally[0].steer -= link.steer
    link.price = link.steer = 0.0


@kernel
def charge(graph: Graph, radios: Radios, link: int) -> None:
    """For its setting and its load, in place of what it has paid."""
    record, mbps = graph.links[link], max(radio_mbps(graph, 2 * link), radio_mbps(graph, 2 * link + 1))
    mode = radios.modes[record.mode]
    refund(graph, record)
    record.steer = steer(radios, link, mode.radio, mbps)
    record.price = radios.price[link, mode.radio] + record.steer
    record.price += retune_price(record, mode, record.channel, record.phase)
    graph.tally[0].cost += record.price
    graph.tally[0].steer += record.steer


@inlined
def recharge(graph: Graph, radios: Radios, air: OnAir) -> None:
    """Every link on the air, since the steering may have changed."""
    for end in range(0, graph.tally[0].n_ends, 2):
        if air.now[IS_ON, end] > 0:
            link = air.ends[end].link
            charge(graph, radios, link)
            graph.kept_links[link] = graph.links[link]


@inlined
def count_radio(graph: Graph, radios: Radios, link: Record, change: int) -> None:
    """At both its sites. Each two radios on one roof have a price in the steering."""
    tally = graph.tally[0]
    for site in (link.first, link.second):
        touch_site(graph, site)
        record = graph.sites[site]
        crowding = radios.steering[0].per_pair * change * min(record.n_radios, record.n_radios + change)
        tally.cost += crowding + record.site_cost * (int(record.n_radios + change > 0) - int(record.n_radios > 0))
        tally.steer += crowding
        record.n_radios += change
