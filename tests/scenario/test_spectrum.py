"""A band's blocks, duplex spacing and phase share, and bands that overlap."""

import pandas as pd
import pytest

import fdflow
from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions
from fdflow.models.choice import tabulate
from fdflow.report.html import render_report
from fdflow.runs.export import write_export
from fdflow.runs.in_process import plan_here, retune_run
from fdflow.runs.planning import open_run
from fdflow.runs.run_folder import claim_run
from fdflow.scenario.dataset import scenario_from_dataset, scenario_to_dataset
from fdflow.scenario.findings import Findings
from fdflow.scenario.load import load_scenario, read_scenario
from fdflow.scenario.overrides import apply_overrides, parse_overrides
from fdflow.scenario.statement import Statement
from tests.scenario.catalogues import DISH, ONE_RADIO, SUB6, one_radio, table

BLOCKS = (
    "bands.sub6.blocks=[{ low_mhz = 5490, high_mhz = 5540, max_eirp_dbm = 30, dfs = true }, "
    "{ low_mhz = 5150, high_mhz = 5170, sector_eirp_dbm = 20 }]"
)
E_BAND = {"bands.sub6.frequency_ghz": 80, "bands.sub6.duplexing": "fdd"}


def blocks(*edges_mhz):
    return {"bands.sub6.blocks": [{"low_mhz": low_mhz, "high_mhz": high_mhz} for low_mhz, high_mhz in edges_mhz]}


def test_channels_are_numbered_through_the_blocks_each_with_its_own_limits(project):
    scenario = load_scenario(project.write(**ONE_RADIO), parse_overrides([BLOCKS]))
    columns = ["width_mhz", "number", "low_mhz", "max_eirp_dbm", "sector_eirp_dbm", "dfs"]
    assert list(zip(*(getattr(scenario.catalogue.channels, name) for name in columns), strict=True)) == [
        (20, 0, 5490, 30, 30, True),
        (20, 1, 5510, 30, 30, True),
        (20, 2, 5150, 36, 20, False),
        (40, 0, 5490, 30, 30, True),
    ]
    stored = scenario_from_dataset(scenario_to_dataset(scenario))
    assert (stored.settings, stored.catalogue) == (scenario.settings, scenario.catalogue)
    assert apply_overrides(stored, {"radios.dish.price": 1}).catalogue.bands == scenario.catalogue.bands
    assert apply_overrides(stored, {"bands.sub6.width_mhz": 80}).catalogue == project.load(**ONE_RADIO).catalogue


@pytest.mark.parametrize(
    ("overrides", "phrase"),
    [
        (blocks((5490, 5590), (5570, 5600)), "bands.sub6: two of its blocks share 5570 to 5590 MHz"),
        (blocks((5590, 5490)), "its block from 5590 to 5490 MHz is empty"),
        (blocks((5.49, 5.59)), "5.49 to 5.59 MHz is far from frequency_ghz = 5"),
        (blocks((5490, 5500)), "even 20 MHz does not fit in any of bands.sub6.blocks"),
        (blocks(), "list tables, such as"),
        ({"bands.sub6.blocks": [[5490, 5590]]}, "list tables, such as"),
        ({"bands.sub6.blocks": [{"low_mhz": 5490}]}, "bands.sub6.blocks: block 1 lacks high_mhz"),
        ({"bands.sub6.blocks": [{"low_mhz": 5490, "high_mhz": "x"}]}, "block 1 cannot have high_mhz = 'x'"),
        ({"bands.sub6.blocks": [{"low_mhz": 5490, "high_mhz": 5590, "dsf": True}]}, "did you mean dfs?"),
        ({"bands.sub6.blocks": [{"low_mhz": 5490, "high_mhz": 5590, "max_eirp_dbm": 9}]}, "over the max_eirp_dbm of"),
        ({"bands.sub6.blocks.0.dfs": True}, "set 'bands.sub6.blocks' as a whole"),
        ({"bands.sub6.width_mhz": "none"}, "it has no spectrum"),
        (E_BAND | blocks((71000, 76000)), "Add duplex_spacing_mhz"),
        (E_BAND | blocks((71000, 76000)) | {"bands.sub6.duplex_spacing_mhz": 10}, "both phases use 71010 to 76000"),
        (E_BAND | {"bands.sub6.duplex_spacing_mhz": 90000}, "169920 to 170000 MHz is far from"),
        (E_BAND | {"bands.sub6.phase_share": 0.7}, "Remove phase_share"),
        ({"bands.sub6.duplex_spacing_mhz": 100}, "Remove duplex_spacing_mhz"),
        ({"bands.sub6.phase_share": 75}, "phase_share cannot be '75'"),
    ],
)
def test_a_fault_in_a_band_is_named(project, overrides, phrase):
    with pytest.raises(InputError) as caught:
        load_scenario(project.write(**ONE_RADIO), overrides)
    assert phrase in str(caught.value)


def test_a_file_gives_a_width_or_blocks_but_not_both(project):
    path = project.write(**ONE_RADIO)
    path.write_text(f"{BLOCKS}\n{path.read_text()}")
    with pytest.raises(InputError, match="both give its spectrum"):
        load_scenario(path)


def test_bands_may_touch_but_not_overlap_in_either_phase(project):
    def beside(**keys):
        return ONE_RADIO | table("bands", "other", SUB6 | keys)

    touching = project.load(**beside(frequency_ghz=5.08))
    paired = {"frequency_ghz": 4.8, "duplexing": "fdd", "duplex_spacing_mhz": 200}
    assert "bands.sub6 and bands.other overlap from 4960 to 5000 MHz" in project.refusal(**beside(**paired))
    assert "Put their radios in one band" in project.refusal(**beside())
    with pytest.raises(InputError, match="overlap from 5030 to 5040 MHz"):
        apply_overrides(touching, {"bands.other.frequency_ghz": 5.07})


def test_a_stored_run_with_bands_that_overlap_is_resumed_verified_exported_and_retuned(project, tmp_path):
    twin = table("bands", "other", SUB6) | table("radios", "twin", DISH | {"band": "other"})
    path, run = project.write(**ONE_RADIO, **twin, open_ground=True), tmp_path / "run"
    begun = read_scenario(str(path), {}, Findings(is_resuming=True))
    with pytest.raises(KeyboardInterrupt), claim_run(run, begun, PlanOptions(), statement=Statement.of(begun, path)):
        raise KeyboardInterrupt
    cost = fdflow.plan(path, out=run).cost
    assert (cost, fdflow.verify(run)) == (pytest.approx(800, abs=1), [])
    write_export(open_run(run), "csv", str(tmp_path / "tables"))
    assert len(pd.read_csv(tmp_path / "tables" / "links.csv")) == 4
    assert not retune_run(run, tmp_path / "tuned", {"demand.uplink_mbps": 5}, scenario_path=str(path)).plan.unserved
    with pytest.raises(InputError, match="overlap"):
        fdflow.plan(path, out=tmp_path / "another")


def test_the_exports_give_real_frequencies_dfs_and_each_phases_rate(project, tmp_path):
    """Only 40 MHz at 8 bit/s/Hz in three quarters of the time carries 240 Mbit/s."""
    sites = "id,lat,lon,height_m,role\nA,48.137,11.575,20,root\nB,48.138,11.576,20,site\n"
    path = project.write(**one_radio(), sites=sites, open_ground=True, bands__sub6__phase_share=0.75)
    demand = ["demand.downlink_mbps=240", "demand.uplink_mbps=80"]
    record = plan_here(load_scenario(path, parse_overrides([BLOCKS, *demand])), PlanOptions())
    write_export(record, "csv", str(tmp_path / "tables"))
    links = pd.read_csv(tmp_path / "tables" / "links.csv", index_col="from")
    assert links.loc[["A", "B"], ["centre_mhz", "dfs", "sends_in", "capacity_mbps"]].to_numpy().tolist() == [
        [5510, True, "first 75 %", 240],
        [5510, True, "last 25 %", 80],
    ]
    page = render_report(tabulate(record))
    assert "5490 to 5540 MHz, EIRP up to 30 dBm, DFS" in page and "left: 87.179%; width: 10.256%" in page
