"""`fdflow audit`, on networks whose figures can be checked by hand and on plans that are given back.

A is 1 km north of the root R, and B 1 km east of A. At 5 GHz each hop loses 106.4 dB, so at 0 dBm two dishes of 23 dBi
hear -60.4 dBm, which is 34.6 dB above the noise. The top step needs 23 dB, and carries 80 Mbit/s each way.
"""

import json

import numpy as np
import pandas as pd
import pytest

import fdflow
from fdflow.cli.main import main
from tests.scenario.catalogues import ONE_RADIO, ONE_SECTOR
from tests.scenario.files import Project

SITES = "id,lat,lon,height_m,role\nR,48,11,30,root\nA,48.00899,11,30,site\nB,48.00899,11.0134,30,site\n"
PLAIN = {"open_ground": True, "radio__fade_margin_db": 0, "propagation__rain_mm_per_h": 0, "links__max_length_m": 2000}
PLAIN |= {"propagation__multipath": False, "propagation__reflections": 0}
HEADER = "from,to,radio,centre_mhz,channel_mhz,phase,power_dbm"
CHAIN = ["R,A,dish,4970,20,0,0", "A,R,dish,4970,20,1,0", "A,B,dish,5030,20,1,0", "B,A,dish,5030,20,0,0"]


def scenario(folder, rows=CHAIN, header=HEADER, **keys):
    usual = {"sites": SITES, "built_links": "\n".join([header, *rows, ""])}
    usual |= {"demand__uplink_mbps": 5, "demand__downlink_mbps": 20}
    return Project(folder).write(**usual | ONE_RADIO | PLAIN | keys)


def run(*words):
    return main(list(map(str, words)))


def audit(path, *more):
    return run("audit", path, "--out", path.parent / "audit", *more)


def changed(**rows):
    return [rows.get(row[0] + row[2], row) for row in CHAIN]


def test_a_sound_network_exits_0_and_becomes_a_run_like_any_other(tmp_path, capsys):
    assert audit(scenario(tmp_path)) == 0
    text, out = capsys.readouterr().out, tmp_path / "audit"
    assert "all demand is carried" in text and "grow by 100 % before the link R>A is full" in text
    assert "link R-A would cut off 2 sites" in text and "site R would cut off 2 sites; 1 other site" in text
    links = pd.read_csv(out / "audit-links.csv").set_index(["from", "to"])
    assert links["sinr_db"].tolist() == pytest.approx([34.6] * 4, abs=0.2)
    assert links["margin_db"][[("R", "A"), ("A", "B")]].tolist() == pytest.approx([11.6, 23.6], abs=0.2)
    assert links.loc[("R", "A"), ["interferer_from", "interferer_to"]].tolist() == ["B", "A"]
    assert pd.read_csv(out / "audit-failures.csv").iloc[0].tolist() == ["link", "R-A", 2, 10, 40, "A, B"]
    assert {row["power_dbm"] for row in json.loads((out / "plan.json").read_text())["links"]} == {0}
    assert run("verify", out) == run("export", out, "--format", "csv", "--out", tmp_path / "tables") == 0


def test_a_run_is_kept_for_the_same_input_and_replaced_only_with_overwrite(tmp_path, capsys):
    path, report = scenario(tmp_path), tmp_path / "audit" / "report.html"
    assert audit(path) == 0
    written = report.stat().st_mtime_ns
    assert audit(path) == 0 and report.stat().st_mtime_ns == written
    assert audit(path, "--set", "demand.downlink_mbps=50") == 2 and "--overwrite" in capsys.readouterr().err
    assert audit(path, "--set", "demand.downlink_mbps=50", "--overwrite") == 3
    found = json.loads((tmp_path / "audit" / "audit.json").read_text())
    assert (found["shortfall_mbps"], found["growth_factor"], len(found["unserved"])) == (20, 0.8, 1)
    assert "lacks 20.0 of 50.0 Mbit/s down. There is no more room in the link R>A." in capsys.readouterr().out


def test_too_much_eirp_is_judged_as_it_is_set_and_makes_no_plan(tmp_path, capsys):
    assert audit(scenario(tmp_path, changed(RA="R,A,dish,4970,20,0,20"))) == 0
    assert "R>A: exceeds its channel's EIRP: 43 dBm, where 36 are allowed" in capsys.readouterr().out
    found = json.loads((tmp_path / "audit" / "audit.json").read_text())
    assert not found["is_plan"] and not (tmp_path / "audit" / "plan.json").exists()
    assert found["links"][0]["eirp_dbm"] == 43 and found["links"][0]["sinr_db"] > 54


def test_a_pinned_link_that_does_not_close_is_named_with_the_sites_behind_it(tmp_path):
    far, rows = SITES.replace("11.0134", "11.268"), [row.removesuffix(",0") + ",-10,yes" for row in CHAIN]
    found = fdflow.audit(scenario(tmp_path, rows, f"{HEADER},pinned", sites=far))
    assert {(each.rule, each.where) for each in found.breaches} == {("closes", "A>B"), ("closes", "B>A")}
    assert (found.unserved, found.shortfall_mbps) == (["B"], 25)
    assert "does not close" in found.sites["reason"][2] and found.links["margin_db"][2] < 0


@pytest.mark.parametrize(
    ("keys", "words", "breaches"),
    [
        ({"rules__max_hops": 1}, "2 hops from a root", ["max_hops"]),
        ({"rows": CHAIN[:2]}, "No built link", []),
        ({"sites": SITES.replace("role", "role,can_relay").replace("site\n", "site,no\n")}, "may not relay", []),
        ({"rules__root_capacity_mbps": 30}, "the downlink of the fibre at R", []),
    ],
)
def test_a_site_that_is_short_is_told_why(keys, words, breaches, tmp_path):
    found = fdflow.audit(scenario(tmp_path, **keys))
    assert found.unserved == ["B"] and words in found.sites["reason"][2]
    assert [each.rule for each in found.breaches] == breaches and found.plan.unserved == ["B"]


def test_a_ring_grows_until_both_of_its_ends_are_full_and_exposes_what_one_cannot_carry(tmp_path):
    ring = [*CHAIN, "R,B,dish,4990,20,0,0", "B,R,dish,4990,20,1,0"]
    keys = {"radios__dish__cancellation_db": 120, "rules__survive": "link", "demand__downlink_mbps": 50}
    found = fdflow.audit(scenario(tmp_path, ring, **keys))
    assert found.growth_factor == pytest.approx(1.6) and found.growth["fills_first"][0].startswith("the link R>")
    assert found.carries_all_demand and len(found.exposed) == 1
    assert found.failures["name"].tolist() == ["R"]


def test_a_sector_fills_by_its_airtime(tmp_path):
    rows = [f"R,{site},panel,4970,20,0,10,R/1,22,0" for site in "AB"] + [
        f"{site},R,cpe,4970,20,1,10,,," for site in "AB"
    ]
    found = fdflow.audit(scenario(tmp_path, rows, f"{HEADER},sector,sector_azimuth_deg,sector_tilt_deg", **ONE_SECTOR))
    assert found.growth_factor == pytest.approx(2) and found.growth["fills_first"][0] == "the sector R/1 (sending)"
    assert found.failures.query("kind == 'sector'")[["name", "sites"]].to_numpy().tolist() == [["R/1", ["A", "B"]]]


def test_of_two_clients_that_could_be_short_it_is_the_one_that_lacks_less(tmp_path):
    """B hears the sector too faintly for more than 30 Mbit/s, so A's 40 leave it half of the time and 15."""
    rows = [f"R,{site},panel,4970,20,0,0,R/1,0,0" for site in "AB"] + [f"{site},R,cpe,4970,20,1,10,,," for site in "AB"]
    sites, header = (
        SITES.replace("48.00899,11.0134", "48.04,11.001"),
        f"{HEADER},sector,sector_azimuth_deg,sector_tilt_deg",
    )
    demand = sites.replace("role", "role,downlink_mbps").replace("site\nB", "site,40\nB")
    found = fdflow.audit(scenario(tmp_path, rows, header, sites=demand, **ONE_SECTOR))
    assert (found.unserved, found.shortfall_mbps) == (["B"], pytest.approx(5))


def test_a_forbidden_link_and_a_wire_are_judged_like_the_others(tmp_path):
    found = fdflow.audit(
        scenario(tmp_path, forbidden_links="from,to\nA,B\n", wired_links="from,to,mbps\nR,B,30\nB,R,30\n"),
        out=tmp_path / "out",
    )
    assert found.carries_all_demand and found.growth_factor == pytest.approx(110 / 40)
    assert [(each.rule, each.where) for each in found.breaches] == [("forbidden_links", "A-B")]


def test_a_link_that_a_table_of_paths_lacks_is_a_breach(tmp_path):
    angles = ",".join(f"{end}_{angle}_deg" for end in ("departure", "arrival") for angle in ("azimuth", "elevation"))
    paths = f"from,to,frequency_ghz,bounces,gain_db,length_m,{angles}\nR,A,5,0,-106.4,1000,0,0,180,0\n"
    found = fdflow.audit(scenario(tmp_path, paths=paths), out=tmp_path / "out")
    assert found.unserved == ["B"] and [(each.rule, each.where) for each in found.breaches] == [("radio", "A-B")]


def test_missing_phases_are_assumed_to_alternate_and_that_is_said(tmp_path):
    rows = [row[:-4] + ",0" for row in CHAIN]
    found = fdflow.audit(scenario(tmp_path, rows, HEADER.replace(",phase", "")))
    assert found.links["phase"].tolist() == [0, 1, 1, 0] and "2 links" in found.assumptions[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rows": changed(BA="B,A,dish,5030,20,0,")}, ["power_dbm", "row 4"]),
        ({"rows": ["R,A,dish"], "header": "from,to,radio"}, ["centre_mhz", "row 2", "fdflow plan"]),
    ],
)
def test_missing_settings_exit_2_before_anything_is_written(keys, words, tmp_path, capsys):
    assert audit(scenario(tmp_path, **keys)) == 2
    message = capsys.readouterr().err
    assert all(word in message for word in words), message
    assert not (tmp_path / "audit").exists()


@pytest.mark.parametrize(("keys", "words"), [({}, "no [radios.NAME]"), (ONE_RADIO, "input.built_links")])
def test_a_scenario_with_nothing_to_judge_exits_2(keys, words, tmp_path, capsys):
    assert audit(Project(tmp_path).write(open_ground=True, **keys)) == 2
    assert words in capsys.readouterr().err


def measured(folder, **keys):
    rows = [f"{row},{dbm}" for row, dbm in zip(CHAIN, (-61, -60, -76, -76), strict=True)]
    return scenario(folder, rows, f"{HEADER},measured_rx_dbm", **keys)


def test_a_level_far_below_the_prediction_names_the_link_and_lowers_its_rate(tmp_path, capsys):
    assert audit(measured(tmp_path)) == 0
    assert "A-B is probably misaligned" in capsys.readouterr().out
    found = json.loads((tmp_path / "audit" / "audit.json").read_text())
    assert found["misaligned"] == [["A", "B"]]
    links = pd.DataFrame(found["links"])
    assert links["predicted_dbm"].tolist() == pytest.approx([-60.4] * 4, abs=0.1)
    assert links["measured_dbm"].tolist() == [-61, -60, -76, -76]
    assert links["capacity_mbps"].tolist() == [80, 80, 30, 30]


def random_town(folder, seed):
    """Half of the towns have sectors, half of each kind survive a failure, and some sites can buy fibre."""
    rng, n_sites = np.random.default_rng(seed), 8
    sites = pd.DataFrame({"id": range(n_sites), "lat": rng.uniform(48, 48.006, n_sites), "height_m": 30})
    sites = sites.assign(
        lon=rng.uniform(11, 11.009, n_sites), role=np.where(sites.index < 1 + seed % 2, "root", "site")
    )
    sites["fibre_cost"] = np.where(sites.index == 5, 900, None)
    keys = PLAIN | ONE_RADIO | (ONE_SECTOR if seed & 2 else {}) | ({"rules__survive": "link"} if seed & 1 else {})
    keys |= {"sites": sites.to_csv(index=False), "demand__uplink_mbps": 5, "rules__max_hops": 3, "cost__relay": 100}
    return Project(folder).write(**keys, demand__downlink_mbps=int(rng.integers(10, 50)))


@pytest.mark.parametrize("seed", [1, 2])
def test_a_plan_that_is_given_back_as_built_passes_unchanged(seed, tmp_path):
    path = random_town(tmp_path, seed)
    plan = fdflow.plan(path, out=tmp_path / "run")
    assert not plan.unserved and audit(path, "--set", f"input.built_links={tmp_path / 'run'}") == 0
    again, settings = fdflow.load_plan(tmp_path / "audit"), ["from", "to", "radio", "channel", "phase", "power_dbm"]
    before, after = (each.to_dataframe()[settings].sort_values(settings).to_numpy().tolist() for each in (plan, again))
    assert before == after and len(again.exposed) <= len(plan.exposed) and again.costs.radios == 0
