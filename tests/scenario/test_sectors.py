"""The tables of sectors and clients, and what `check` makes of them."""

import pytest

from fdflow.cli.main import main
from fdflow.core.errors import InputError
from fdflow.scenario.catalogue.link_budget import reach_m
from fdflow.scenario.dataset import scenario_fingerprint, scenario_from_dataset, scenario_to_dataset
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import RunStore
from tests.scenario.catalogues import CPE, ONE_RADIO, ONE_SECTOR, PANEL, SUB6, one_sector, table
from tests.scenario.files import warning

CUT = "4\n0 0\n90 20\n180 30\n270 20\n"
FROM_FILE = dict.fromkeys(("gain_dbi", "beamwidth_deg", "floor_db")) | {
    "pattern": f"GAIN 9 dBi\nHORIZONTAL {CUT}VERTICAL {CUT}"
}
TWO_CLIENTS = one_sector({"links_to": ["panel", "far", "cpe"]}) | table("clients", "far", CPE | {"price": 200})
DEAF = {"noise_figure_db": 100}


def test_a_catalogue_needs_no_dish(project):
    scenario = project.load(**TWO_CLIENTS, open_ground=True, bands__sub6__sector_eirp_dbm=30)
    catalogue = scenario.catalogue
    (panel,), (cpe, far) = catalogue.sectors, catalogue.clients
    assert (catalogue.radios, catalogue.partners(panel), scenario.warnings) == ((), (cpe, far, panel), ())
    assert (panel.max_links, panel.width_deg, panel.vertical_beamwidth_deg, panel.steered) == (20, 90, 10, False)
    assert (catalogue.powers_dbm(panel)[-1], catalogue.powers_dbm(panel, cpe)[-1]) == (30 - 17, 36 - 23)
    assert scenario.settings.links.max_length_m >= reach_m(scenario, catalogue, panel) > 1000


def test_files_of_sectors_and_clients_survive_a_store_and_overrides(project):
    panel = FROM_FILE | {"vertical_beamwidth_deg": None, "mcs": None, "mcs_table": "sinr_db,bit_per_hz\n5,1\n9,2\n"}
    scenario = project.load(**one_sector(panel, FROM_FILE), cost__relay=50)
    assert {"sectors.panel.pattern", "sectors.panel.mcs_table", "clients.cpe.pattern"} < scenario.input_hashes.keys()
    store = RunStore.in_memory()
    store.commit("scenario", scenario_to_dataset(scenario))
    stored = scenario_from_dataset(store.read("scenario"))
    assert (stored.catalogue, stored.settings) == (scenario.catalogue, scenario.settings)
    assert scenario_fingerprint(stored) == scenario_fingerprint(scenario)
    sector, client = apply_overrides(stored, {"clients.cpe.price": 80}).catalogue.products
    assert (sector.mcs_bit_per_hz, sector.horizontal_db[90], client.gain_dbi, client.price) == ((1, 2), 20, 9, 80)
    with pytest.raises(InputError, match=r"clients\.cpe\.pattern cannot change"):
        apply_overrides(stored, {"clients.cpe.pattern": "other.msi"})


def test_the_fingerprint_follows_every_new_table_and_price(project):
    scenario = project.load(**ONE_SECTOR)
    changes = [{"sectors.panel.width_deg": 60}, {"clients.cpe.price": 1}, {"cost.relay": 1}]
    changes += [{}, {"bands.sub6.sector_eirp_dbm": 30}, {"sectors.panel.links_to": ["cpe", "panel"]}]
    assert len({scenario_fingerprint(apply_overrides(scenario, change)) for change in changes}) == len(changes)
    assert scenario_fingerprint(apply_overrides(scenario, {"cost.relay": 0})) == scenario_fingerprint(scenario)


def test_a_client_that_is_taken_out_leaves_links_to(project):
    catalogue = apply_overrides(project.load(**TWO_CLIENTS), {"clients.far": "none"}).catalogue
    assert (catalogue.sectors[0].links_to, len(catalogue.clients)) == (("cpe", "panel"), 1)


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        (one_sector({"links_to": "CPEs"}), "links_to names the unknown client 'CPEs'. Did you mean 'cpe'?"),
        (one_sector({"links_to": ["zzz"]}), "unknown client 'zzz'. Write 'cpe' or 'panel', remove the name, or add"),
        (ONE_RADIO | one_sector({"links_to": ["dish"]}), "names radios.dish, but a sector links only to clients"),
        (
            ONE_SECTOR | table("sectors", "horn", PANEL | {"links_to": "panel"}),
            "horn.links_to names sectors.panel, but",
        ),
        (one_sector({"links_to": []}), "list the NAME of each [clients.NAME] table"),
        (one_sector({"max_links": None, "width_deg": None}), "sectors.panel lacks max_links, width_deg"),
        (one_sector({"max_links": 0}), "sectors.panel.max_links cannot be '0'"),
        (one_sector({"band": "sub7"}), "sectors.panel.band names the unknown band 'sub7'"),
        (one_sector({"full_duplex": True}), "unknown key 'sectors.panel.full_duplex'"),
        (one_sector({"channel_mhz": 160}), "sectors.panel.channel_mhz: even 160 MHz does not fit"),
        (one_sector(cpe={"band": "sub6"}), "'clients.cpe.band': a client takes its band, channel and steps from"),
        (one_sector(cpe={"gain_dbi": None}), "clients.cpe: its antenna lacks gain_dbi"),
        (ONE_RADIO | ONE_SECTOR | table("clients", "dish", CPE), "radios.dish and clients.dish have one name"),
        (table("clients", "cpe", CPE), "clients.cpe has no use without radios or sectors"),
        (ONE_SECTOR | {"cost__link": 5}, "cost.link has no meaning with a catalogue"),
        (
            ONE_SECTOR | {"bands__sub6__sector_eirp_dbm": 6},
            "sectors.panel: its least power, -10 dBm into 17 dBi, is over bands.sub6.sector_eirp_dbm = 6",
        ),
        (
            one_sector(cpe={"min_power_dbm": 14}),
            "clients.cpe: its least power, 14 dBm into 23 dBi, is over bands.sub6.max_eirp_dbm = 36",
        ),
        (
            one_sector({"mcs": [[5, 1, 0]]}, {"min_power_dbm": 1}),
            "clients.cpe: its least power, 1 dBm, is over the most power of each of the MCS steps of sectors.panel",
        ),
    ],
)
def test_a_fault_gets_exit_2_with_its_key(project, capsys, keys, phrase):
    assert main(["check", str(project.write(**keys))]) == 2
    assert phrase in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        (one_sector(cpe=DEAF), "sectors.panel can reach no client: with clients.cpe it reaches "),
        (one_sector({"links_to": ["cpe", "panel"]}, DEAF), "sectors.panel can reach no client"),
        (TWO_CLIENTS | table("clients", "far", DEAF), "sectors.panel can close no link to clients.far"),
        (one_sector({"links_to": "panel"} | DEAF), "sectors.panel can close no link to its own kind"),
        (ONE_SECTOR | table("clients", "far", CPE), "clients.far is in the links_to of no sector"),
        (one_sector({"gain_dbi": 23}), "a beam of 75° by 10° has at most 17 dBi"),
        (one_sector({"steered": True, "beamwidth_deg": 20}), "vertical_beamwidth_deg is not used"),
        (one_sector(FROM_FILE), "sectors.panel.pattern counts, and not its vertical_beamwidth_deg"),
        (one_sector(cpe={"beamwidth_deg": 60}), "clients.cpe.gain_dbi = 23 cannot be"),
        (
            ONE_SECTOR
            | table("bands", "v", SUB6 | {"frequency_ghz": 60})
            | table("sectors", "node", PANEL | {"band": "v"}),
            "clients.cpe is taken to have the same antenna at 5 and at 60 GHz",
        ),
    ],
)
def test_a_doubt_names_its_table(project, keys, phrase):
    assert warning(project.load(**keys), phrase)


def test_check_gives_the_reach_of_each_pairing(project, capsys):
    """With 36 dBm EIRP and 3 dB of margin, the first step bears 140 dB into the sector, and 127 from `far`."""
    keys = TWO_CLIENTS | {"clients__far__max_power_dbm": 0, "bands__sub6__phase_share": 0.75, "cost__relay": 500}
    calm = {"propagation__rain_mm_per_h": 0, "propagation__multipath": False, "propagation__gas": False}
    assert main(["check", str(project.write(**keys | calm, open_ground=True))]) == 0
    said = capsys.readouterr().out
    assert "450 a unit in sub6, 20/40 MHz, -10 to 19 dBm, 17 dBi, up to 240 Mbit/s one way and 80 the other" in said
    assert "up to 20 links within 90°; reaches cpe at 47.4 km, far at 10.6 km, panel at 47.4 km" in said
    assert "far: 200 a unit, -10 to 0 dBm, 23 dBi" in said and "may relay, for 500 each" in said


def test_check_exits_2_if_the_only_sector_reaches_no_client(project, capsys):
    assert main(["check", str(project.write(**one_sector(cpe=DEAF), open_ground=True))]) == 2
    assert "sectors.panel can reach no client" in capsys.readouterr().out
