"""Every channel that a preset or a demo can export is one that radios have. The rasters follow their own formulas."""

import pytest

from fdflow.cli.main import main
from fdflow.scenario.load import load_scenario
from tests.builders import MUNICH
from tests.scenario.files import SITES

# IEEE 802.11, by channel number. Those that touch the weather radars at 5600-5650 MHz are left out.
WIFI = {
    20: [*range(36, 65, 4), *range(100, 117, 4), *range(132, 145, 4), *range(149, 166, 4)],
    40: [38, 46, 54, 62, 102, 110, 134, 142, 151, 159],
    80: [42, 58, 106, 138, 155],
}


def paired(width_mhz, centres_mhz, spacing_mhz):
    return {(width_mhz, centre_mhz, centre_mhz + spacing_mhz) for centre_mhz in centres_mhz}


REAL = set().union(
    *(paired(width, [5000 + 5 * n for n in numbers], 0) for width, numbers in WIFI.items()),
    paired(2160, [56_160 + 2160 * n for n in range(1, 7)], 0),
    # At 11 GHz, two neighbouring channels may be joined.
    paired(28, [11_200 - 505 + 28 * n for n in range(1, 18)], 490),
    paired(56, [11_200 - 491 + 28 * n for n in range(1, 17)], 490),
    paired(40, [11_200 - 505 + 40 * n for n in range(1, 13)], 490),
    paired(80, [11_200 - 485 + 40 * n for n in range(1, 12)], 490),
    # E-band has 19 channels of 250 MHz from 71,250, and any run of them may be joined.
    *(paired(250 * run, [71_250 + 250 * n + 125 * (run - 1) for n in range(20 - run)], 10_000) for run in (1, 2, 4, 8)),
)


def channels(scenario):
    """Each (width, lower centre, upper centre), with its EIRP limit and whether it has DFS."""
    table, found = scenario.catalogue.channels, {}
    for row, band in enumerate(table.band):
        centre_mhz = (table.low_mhz[row] + table.high_mhz[row]) / 2
        upper_mhz = centre_mhz + scenario.catalogue.bands[band].phase_1_offset_mhz
        found[table.width_mhz[row], centre_mhz, upper_mhz] = table.max_eirp_dbm[row], table.dfs[row]
    return found


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, scenarios = tmp_path_factory.mktemp("regions"), {"demo": load_scenario(MUNICH.with_name("operator.toml"))}
    (folder / "sites.csv").write_text(SITES)
    for name, words in {"both": [], "eu": ["--region", "eu"], "us": ["--region", "us"]}.items():
        assert main(["init", str(folder / "sites.csv"), "--out", str(folder / f"{name}.toml"), *words]) == 0
        scenarios[name] = load_scenario(folder / f"{name}.toml")
    return scenarios


@pytest.mark.parametrize("name", ["both", "eu", "us", "demo"])
def test_every_channel_is_real_and_the_upper_60_ghz_ones_have_their_own_air(written, name):
    catalogue = written[name].catalogue
    assert set(channels(written[name])) <= REAL
    assert all(len(catalogue.channels_of(radio)) for radio in catalogue.radios)
    is_upper = (catalogue.channels.low_mhz >= 65_880) & (catalogue.channels.high_mhz <= 70_200)
    assert [catalogue.bands[band].frequency_ghz for band in catalogue.channels.band[is_upper]] == [67, 67]


def test_without_a_region_only_what_both_allow_is_licence_exempt(written):
    both, eu, us = (channels(written[name]) for name in ("both", "eu", "us"))
    exempt = [channel for channel in both if not 10_000 < channel[1] < 12_000]
    assert all(both[channel] == eu[channel] == us[channel] for channel in exempt)
    assert both[20, 5500, 5500] == (30, True)
    assert (eu[20, 5745, 5745], us[20, 5745, 5745]) == ((36, True), (53, False))
    assert (20, 5180, 5180) in us.keys() - eu.keys()
