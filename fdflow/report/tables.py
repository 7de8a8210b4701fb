"""A run as tables. The report, the picture and the exports all draw on these, so they agree."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdflow.city.run.record import RunRecord
from fdflow.model.arrays import Ints
from fdflow.report.failure import FailureImpact, failure_impact
from fdflow.report.interference import Interferers, loudest_interferers
from fdflow.report.link_table import link_table
from fdflow.report.site_table import site_table
from fdflow.result import Plan


@dataclass(frozen=True, eq=False)
class PlanTables:
    record: RunRecord
    links: pd.DataFrame
    sites: pd.DataFrame
    materials: pd.DataFrame
    failures: FailureImpact
    interferers: Interferers
    senders: Ints  # for each row of `links`, a row of `sites`
    receivers: Ints


def tabulate(record: RunRecord) -> PlanTables:
    network, allocation = record.plan.network, record.plan.allocation
    failures = failure_impact(network, allocation)
    sites, interferers = site_table(record, failures.by_site), loudest_interferers(record.plan)
    return PlanTables(
        record=record,
        links=link_table(record, failures.by_link, interferers),
        sites=sites,
        materials=_materials(record.plan, n_new_radios=int(sites["new_radios"].sum())),
        failures=failures,
        interferers=interferers,
        senders=network.link_from[allocation.links],
        receivers=network.link_to[allocation.links],
    )


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """To a centimetre, and to a hundredth of a degree, decibel or Mbit/s."""
    decimals = {str(name): 7 if name in ("lat", "lon") else 2 for name in table.select_dtypes(float)}
    # Adding zero turns -0.0 into 0.0.
    return table.assign(**{name: table[name].round(places) + 0.0 for name, places in decimals.items()})


def _materials(plan: Plan, n_new_radios: int) -> pd.DataFrame:
    """What is new to buy. The costs add up to the plan's."""
    network, power_w = plan.network, plan.allocation.power_w
    prices = network.prices
    kind = "two-way" if prices.link_pricing == "pair" else "one-way"
    paid = np.flatnonzero((power_w > 0).any(axis=0) & ~network.is_access) + 1
    spectrum = f"{network.rate.subchannel_mhz:g} MHz each, numbers {' '.join(map(str, paid))}"
    rows = [
        ("links", f"{kind}, with a radio and an antenna at each end", n_new_radios // 2, prices.link),
        ("subchannels", spectrum, len(paid), prices.subchannel),
        ("power", "watts sent by all links together", float(power_w.sum()), prices.power_per_w),
    ]
    table = pd.DataFrame([row for row in rows if row[2] > 0], columns=["item", "description", "quantity", "unit_price"])
    return table.assign(cost=table["quantity"] * table["unit_price"])
