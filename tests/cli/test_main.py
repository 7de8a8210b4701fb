import os
import subprocess
import sys

import pytest

from fdflow.cli.main import main


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_command_ends_quietly_when_its_reader_has_gone(tmp_path, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "fdflow", "generate", "--sites", "20", "--out", tmp_path / "city"]
    env = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with os.fdopen(writer) as pipe:
        ended = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, env=env, check=False)
    assert (ended.returncode, ended.stderr) == (1, b"")


@pytest.mark.parametrize(
    "option", ["--seed=-1", "--seed=1.5", "--workers=0", "--time-limit=0", "--time-limit=inf", "--time-limit=nan"]
)
def test_a_number_out_of_range_is_refused_with_what_to_give(option, capsys):
    with pytest.raises(SystemExit):
        main(["plan", "scenario.toml", "--out", "run", option])
    assert f"{option.partition('=')[0]}: give a " in capsys.readouterr().err
