from dataclasses import asdict

import numpy as np

from fdflow.scenario.dataset import scenario_fingerprint, scenario_from_dataset, scenario_to_dataset
from fdflow.store.run_store import RunStore
from tests.scenario.files import (
    SITES,
    Project,
    roofs,
    write_raster,
)


def test_a_scenario_with_everything_survives_a_store(project):
    links, cut = "from,to,mbps,gain_db,pinned\nA,B,5,-90,\n", "4\n0 0\n90 9\n180 9\n270 9\n"
    scenario = project.load(
        buildings=roofs(9, None, 12),
        terrain=write_raster(project.folder / "t.tif", np.full((20, 20), 500.0), cell_m=20),
        forbidden_links="from,to\nB,C\n",
        radio__mcs_table="snr,mbps\n9,33.3\n",
        antenna__pattern=f"GAIN 9\nHORIZONTAL {cut}VERTICAL {cut}",
        **dict.fromkeys(["allowed_links", "wired_links", "built_links", "path_gains"], links),
    )
    store = RunStore.in_memory()
    store.commit("scenario", scenario_to_dataset(scenario))
    stored = scenario_from_dataset(store.read("scenario"))
    np.testing.assert_equal(asdict(stored), asdict(scenario))
    assert scenario_fingerprint(stored) == scenario_fingerprint(scenario)


def test_the_fingerprint_follows_content_and_settings_but_not_places(project, tmp_path_factory):
    elsewhere = Project(tmp_path_factory.mktemp("elsewhere"))
    (elsewhere.folder / "other.csv").write_text(SITES)
    assert scenario_fingerprint(elsewhere.load(sites="other.csv")) == scenario_fingerprint(project.load())
    changes = [{}, {"cost__link": 21}, {"buildings": roofs(9, 9, 9)}, {"buildings": roofs(9, 9, 8)}]
    changes += [{"sites": SITES.replace(*change)} for change in (("20.5", "20.6"), ("B,", "b,"))]
    assert len({scenario_fingerprint(project.load(**keys)) for keys in changes}) == len(changes)
