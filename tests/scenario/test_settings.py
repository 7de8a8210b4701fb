import math

import numpy as np
import pytest

from fdflow.core.errors import InputError
from fdflow.scenario.dataset import scenario_fingerprint
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides, parse_overrides
from tests.scenario.files import (
    SITES,
)


def test_a_set_value_is_toml_or_else_a_bare_string():
    texts = ["a.b=3", "a.c = half", 'a.d="x=y"', "a.e=inf", "a.f=[1]", "a.g=1\nb=2"]
    assert list(parse_overrides(texts).values()) == [3, "half", "x=y", math.inf, [1], "1\nb=2"]
    with pytest.raises(InputError, match=r"section\.key=value"):
        parse_overrides(["cost.link"])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("radio.frequncy_ghz", "radio.frequency_ghz"),
        ("radoi.duplex", "radio.duplex"),
        ("radio.max_hops", "rules.max_hops"),
        ("rules.max_neighbors", "rules.max_neighbours"),
        ("links.max_length", "links.max_length_m"),
        ("cost.subchannels", "cost.subchannel"),
        ("Cost.Link", "cost.link"),
        ("duplex", "radio.duplex"),
    ],
)
def test_a_misspelt_key_gets_the_nearest_right_one(project, typed, meant):
    path = project.write()
    with pytest.raises(InputError, match=rf"--set: unknown key '{typed}': did you mean {meant}\?"):
        load_scenario(path, {typed: 1})
    path.write_text(f"{path.read_text()}\n{typed} = 1")
    with pytest.raises(InputError, match=rf"scenario.toml: unknown key '{typed}': did you mean {meant}\?"):
        load_scenario(path)


@pytest.mark.parametrize(
    "text",
    [
        "cost.link=-1",
        "cost.link=nan",
        "cost.link=true",
        "radio.cancellation_db=nan",
        "radio.max_bit_per_hz=nan",
        "radio.frequency_ghz=5800",
        "radio.noise_dbm=97",
        "radio.subchannels=2.5",
        "radio.duplex=both",
        "access.subchannels=9",
        "input.encoding=klingon",
        "input.above_terrain=trees.tif",
    ],
)
def test_a_value_that_cannot_be_is_refused_by_its_key(project, text):
    with pytest.raises(InputError, match=text.partition("=")[0]):
        load_scenario(project.write(), parse_overrides([text]))


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("name = 'x'", "input.sites is missing"),
        ('[input]\nsites = "C:\\Users\\a.csv"', "single quotes"),
        ("input = 3", "section"),
    ],
)
def test_a_broken_scenario_file_gets_a_remedy(project, text, phrase):
    project.path.write_text(text)
    with pytest.raises(InputError, match=phrase):
        load_scenario(project.path)


def test_a_scenario_saved_on_windows_is_read(project):
    project.write()
    project.path.write_bytes("name = 'Süd'\r\n[input]\r\nsites = '.\\sites.dat'\r\n".encode("utf-16"))
    assert load_scenario(project.path).settings.name == "Süd"


def test_overriding_a_loaded_scenario_is_the_same_as_loading_with_the_overrides(project):
    text = SITES.replace("role", "role,uplink_mbps").replace("21,site", "21,site,100")
    path = project.write(sites=text, rules__max_hops=3, radio__mcs_table="snr,mbps\n9,33.3\n")
    overrides = {"demand.uplink_mbps": np.float64(7), "rules.max_hops": "none", "radio.subchannel_mhz": 30}
    changed = apply_overrides(load_scenario(path), overrides)
    assert changed.sites.uplink_mbps.tolist() == [0, 100, 7]
    assert changed.settings.rules.max_hops is None
    assert scenario_fingerprint(changed) == scenario_fingerprint(load_scenario(path, overrides))


@pytest.mark.parametrize("key", ["input.mast_m", "antenna.pattern"])
def test_what_was_read_cannot_be_overridden_afterwards(project, key):
    with pytest.raises(InputError, match=f"{key} cannot change"):
        apply_overrides(project.load(), {key: 5})
