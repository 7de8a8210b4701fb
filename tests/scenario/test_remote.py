import boto3
import numpy as np
import pytest

from fdflow.core.errors import InputError
from fdflow.scenario.load import load_scenario
from tests.scenario.files import SITES, assert_usual_sites, write_raster
from tests.servers import s3_server, using_s3


@pytest.fixture
def bucket():
    with s3_server() as env, using_s3(env):
        yield boto3.Session().resource("s3").create_bucket(Bucket="planning")


@pytest.mark.system
def test_a_scenario_on_s3_finds_its_files_beside_it(bucket):
    bucket.put_object(Key="data/sites.csv", Body=SITES)
    bucket.put_object(Key="city/run/plan.json", Body='{"links": [{"from": "A", "to": "B", "power_w": [1]}]}')
    bucket.put_object(Key="city/scenario.toml", Body='[input]\nsites = "../data/sites.csv"\nbuilt_links = "run"')
    scenario = load_scenario("s3://planning/city/scenario.toml")
    assert_usual_sites(scenario)
    assert scenario.built.receivers.tolist() == [1]
    with pytest.raises(InputError, match="s3://planning/city/absent: no such file"):
        load_scenario("s3://planning/city/scenario.toml", {"input.buildings": "absent"})


@pytest.mark.system
def test_a_folder_of_tiles_on_s3(bucket, tmp_path):
    tile = write_raster(tmp_path / "a.tif", np.full((100, 100), 500, np.float32), 10.0)
    bucket.put_object(Key="tiles/a.tif", Body=tile.read_bytes())
    bucket.put_object(Key="sites.csv", Body=SITES)
    bucket.put_object(Key="scenario.toml", Body='[input]\nsites = "sites.csv"\nterrain = "tiles/"')
    assert load_scenario("s3://planning/scenario.toml").sites.ground_m.tolist() == [500] * 3
