import json
import re

import pytest

import fdflow
from fdflow.cli.main import main
from tests.builders import powered_links
from tests.radio.scenarios import make_scenario

# Two subchannels of at most 100 Mbit/s each. The ring's three links carry 200 Mbit/s each, which is all they can.
RING = {"radio.subchannels": 2, "radio.max_bit_per_hz": 5}
PLACES = {"R": (0, 0, 10), "A": (100, 0, 10), "B": (50, 90, 10)}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    run = tmp_path_factory.mktemp("retune") / "source"
    assert len(powered_links(fdflow.plan(make_scenario(PLACES, settings=RING), out=run))) == 3
    return run


def retune(source, out, *settings):
    code = main(["retune", str(source), "--out", str(out), *(word for text in settings for word in ("--set", text))])
    assert fdflow.verify(out) == []
    return code, fdflow.load_plan(out)


def test_attenuation_is_met_with_more_power_on_the_same_links(source, tmp_path):
    before = fdflow.load_plan(source)
    code, after = retune(source, tmp_path / "new", "radio.fade_margin_db=3")
    assert (code, powered_links(after), after.costs.links) == (0, powered_links(before), 0)
    assert 10**0.3 * before.costs.power < after.costs.power < 2.5 * before.costs.power


def test_half_the_demand_gives_back_a_subchannel(source, tmp_path):
    code, after = retune(source, tmp_path / "new", "demand.uplink_mbps=50", "demand.downlink_mbps=50")
    assert (code, after.n_subchannels) == (0, 1)


def test_too_much_demand_names_the_site_that_falls_short_and_by_how_much(source, tmp_path, capsys):
    code, after = retune(source, tmp_path / "new", "demand.uplink_mbps=160", "demand.downlink_mbps=160")
    assert (code, len(after.unserved)) == (3, 1)
    assert powered_links(after) == powered_links(fdflow.load_plan(source))
    # The served site takes 160 of each link's 200 Mbit/s, which leaves the other 40 of its 160.
    short_mbps = int(re.search(r"short by (\d+) Mbit/s up", capsys.readouterr().out)[1])
    assert 120 <= short_mbps <= 124


def test_the_source_run_is_never_the_target(source, capsys):
    before = json.loads((source / "plan.json").read_text())
    assert main(["retune", str(source), "--out", str(source), "--overwrite"]) == 2
    assert "Choose another --out" in capsys.readouterr().err
    assert json.loads((source / "plan.json").read_text()) == before
