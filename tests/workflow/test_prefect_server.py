import sys
from contextlib import closing

from tests.servers import clean_env, closed_port
from tests.workflow.commands import Command

SCRIPT = """
import psutil
from fdflow.workflow.prefect_server import server_for_one_run
with server_for_one_run() as server:
    print(server, psutil.Process().children())
"""


def test_a_profile_that_names_an_api_leaves_no_server_and_no_database(tmp_path):
    with closed_port() as port:
        profile = f'active = "own"\n[profiles.own]\nPREFECT_API_URL = "http://127.0.0.1:{port}/api"\n'
        (tmp_path / "profiles.toml").write_text(profile)
        with closing(Command([], clean_env(tmp_path), program=[sys.executable, "-c", SCRIPT])) as command:
            assert command.wait().out == "None []\n", command.err
    assert not list(tmp_path.glob("prefect.db*"))
