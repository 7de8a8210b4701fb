"""Small scenarios with a catalogue, made in memory."""

from dataclasses import replace

from fdflow.scenario.catalogue.assembly import make_catalogue
from fdflow.scenario.findings import Findings
from fdflow.scenario.overrides import apply_overrides
from fdflow.scenario.settings.keys import Settings
from tests.radio.scenarios import make_scenario, table
from tests.scenario.catalogues import DISH, SUB6

# The higher band comes first, so that a band's position is not its frequency's.
BANDS = {"v": {"frequency_ghz": 60, "width_mhz": 4320, "duplexing": "tdd"}, "sub6": SUB6}
COMPACT = DISH | {
    "band": "v", "price": 1400, "channel_mhz": [2160], "max_power_dbm": 12, "noise_figure_db": 8, "gain_dbi": 28,
    "mcs": [[5, 0.1], [18, 1.6]],
}  # fmt: skip
RADIOS = {"dish": DISH, "compact": COMPACT}
PANEL = DISH | {"price": 450, "links_to": ["cpe"], "max_links": 3, "width_deg": 90, "gain_dbi": 17, "beamwidth_deg": 60}
CPE = {key: DISH[key] for key in DISH.keys() - {"band", "channel_mhz", "mcs"}} | {"price": 100, "max_power_dbm": 10}
SECTORS_ALONE = {"radios": {}, "sectors": {"panel": PANEL}, "clients": {"cpe": CPE}}


def with_catalogue(scenario, settings=None, radios=RADIOS, sectors=None, clients=None, **fields):
    products = {"radios": radios, "sectors": sectors or {}, "clients": clients or {}}
    stated = Settings(**scenario.settings.model_dump(exclude_unset=True), bands=BANDS, **products)
    scenario = replace(scenario, settings=stated, catalogue=make_catalogue(stated, {}, {}, Findings()))
    return replace(apply_overrides(scenario, settings or {}), **fields)


def catalogue_scenario(places, buildings=(), settings=None, radios=RADIOS, **fields):
    return with_catalogue(make_scenario(places, buildings), settings, radios, **fields)


def both_ways(*rows):
    return table(*rows, *((receiver, sender, value) for sender, receiver, value in rows))


def offered(network):
    """The names of the radios that each link can have."""
    radios = network.catalogue.radios
    return {
        network.link_name(link): {radio.name for radio, gain in zip(radios, gains, strict=True) if gain > 0}
        for link, gains in enumerate(network.desired_gain)
    }
