import itertools
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

import pytest
import yaml

from deploy import register
from tests.deploy.commands import check_setting_names, parse_command
from tests.deploy.manifests import ROOT

BIN = Path(sys.executable).parent
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()
COMPOSE = (ROOT / "deploy" / "compose.yaml").read_text()
IMAGE = f"fdflow:{version('fdflow')}"


def hadolint(text):
    return subprocess.run([BIN / "hadolint", "-"], input=text, text=True, capture_output=True).stdout


def test_hadolint_has_no_complaint():
    assert hadolint(DOCKERFILE) == ""
    assert "DL3007" in hadolint(re.sub(r"python:\S+", "python:latest", DOCKERFILE))


def test_the_build_context_holds_all_that_the_dockerfile_copies():
    allowed = re.findall("^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    sources = [
        word for line in re.findall("^COPY (?!--from)(.*)", DOCKERFILE, re.MULTILINE) for word in line.split()[:-1]
    ]
    assert {"requirements.lock", "deploy/register.py", "flows"} <= set(sources)
    for source in sources:
        assert (ROOT / source).exists()
        assert any(PurePosixPath(source).is_relative_to(name) for name in allowed), source


def test_the_image_sets_real_settings_and_uses_the_uv_of_the_makefile():
    check_setting_names(re.findall(r"(\w+)=", DOCKERFILE))
    assert re.search(r"uv==\S+", DOCKERFILE)[0] in (ROOT / "Makefile").read_text()


def follows_the_schema(text):
    command = [BIN / "check-jsonschema", "--builtin-schema", "compose-spec", "--default-filetype", "yaml", "-"]
    result = subprocess.run(command, input=text, text=True, capture_output=True)
    assert result.returncode == 0, result.stdout


def programs_understand_their_commands(text):
    services = yaml.safe_load(text)["services"]
    for service in services.values():
        assert re.fullmatch(r"[\w/]+:v?\d+\.\d+.*", service["image"]), "an image is not pinned"
        check_setting_names(service.get("environment", ()))
        if "command" in service:
            assert service["image"] == IMAGE
            parse_command(service["command"])
    assert set(register.REQUIRED) <= set(services["register"]["environment"]), "register lacks a setting"
    assert parse_command(services["prefect-worker"]["command"])["work_pool_name"] == register.POOL


def services_reach_each_other(text):
    services = yaml.safe_load(text)["services"]
    scraped = yaml.safe_load((ROOT / "deploy" / "monitoring" / "prometheus.yml").read_text())["scrape_configs"][0]
    calls = [(name, services[name]["environment"]["PREFECT_API_URL"]) for name in ("register", "prefect-worker")]
    calls += [
        ("dask-worker", services["dask-worker"]["environment"]["PREFECT_API_URL"]),
        ("dask-worker", parse_command(services["dask-worker"]["command"])["scheduler"]),
        ("prefect-worker", services["register"]["environment"]["FDFLOW_SCHEDULER"]),
        ("prometheus", "//" + scraped["static_configs"][0]["targets"][0]),
    ]
    for caller, url in calls:
        callee = services[urlsplit(url).hostname]
        assert int(parse_command(callee["command"])["port"]) == urlsplit(url).port, f"nothing listens at {url}"
        networks = [set(service.get("networks", ["default"])) for service in (services[caller], callee)]
        assert set.intersection(*networks), f"{caller} has no network to {url}"
    assert scraped["basic_auth"]["password_file"] == f"/run/secrets/{services['prometheus']['secrets'][0]}"


def mounted_files_exist(text):
    for path in re.findall(r"(\.\.?/[\w./]+)\}?:/", text):
        assert (ROOT / "deploy" / path).exists(), f"there is no {path}"


def nothing_is_open_by_default(text):
    services = yaml.safe_load(text)["services"].values()
    for name, value in itertools.chain.from_iterable(service.get("environment", {}).items() for service in services):
        if re.search("PASSWORD$|AUTH_STRING$", name):
            assert re.fullmatch(r"\$\{\w+:\?.*\}", value), f"{name} has a default"
    for port in itertools.chain.from_iterable(service.get("ports", ()) for service in services):
        assert port.startswith("127.0.0.1:"), f"{port} is public"


@pytest.mark.parametrize(
    ("check", "sound", "faulty", "complaint"),
    [
        (follows_the_schema, "healthcheck:", "health_check:", "health_check"),
        (programs_understand_their_commands, "--type=process", "--kind=process", "is refused"),
        (services_reach_each_other, '--port, "8786"', '--port, "8785"', "nothing listens"),
        (services_reach_each_other, "networks: [dask]", "networks: [database]", "has no network"),
        (mounted_files_exist, "monitoring/alerts.yml", "monitoring/rules.yml", "there is no"),
        (nothing_is_open_by_default, ":?choose a password", ":-admin", "has a default"),
        (nothing_is_open_by_default, "127.0.0.1:3000", "3000", "is public"),
    ],
)
def test_the_compose_file_passes_and_a_planted_fault_is_found(check, sound, faulty, complaint):
    check(COMPOSE)
    with pytest.raises(AssertionError, match=complaint):
        check(COMPOSE.replace(sound, faulty))
