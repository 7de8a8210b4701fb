import json

import pytest

from fdflow.core.errors import InputError
from fdflow.models.choice import read_plan_file
from fdflow.models.paper.plan import Plan
from tests.builders import make_allocation, make_problem
from tests.models.paper.worked_cases import CHAIN, TWO_WAY

PROBLEM = make_problem(CHAIN, site_ids=("Röt", "7", "B"))
TEXT = Plan(PROBLEM, make_allocation(make_problem(CHAIN), TWO_WAY, unserved="B"), lower_bound=50.0).to_json()
LINKS = json.loads(TEXT)["links"]


def read(tmp_path, content):
    (tmp_path / "plan.json").write_bytes(content)
    return read_plan_file(tmp_path / "plan.json", PROBLEM)


def edited(**changes):
    return json.dumps(json.loads(TEXT) | changes).encode()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_plan_is_read_however_an_editor_saved_it(tmp_path, encoding):
    text = json.dumps(json.loads(TEXT), ensure_ascii=False, indent=2).replace("\n", "\r\n").replace('"7"', "7")
    stated = read(tmp_path, text.encode(encoding))
    assert stated.find_violations() == []
    assert Plan(PROBLEM, stated.allocation, stated.claims.lower_bound).to_json() == TEXT


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"cost": 49.0}, "cost"),
        ({"cost": None}, "cost"),
        ({"cost": float("nan")}, "cost"),
        ({"lower_bound": 51}, "lower_bound"),
        ({"status": "feasible"}, "status"),
        ({"unserved": ["B", "Z"]}, "unserved"),
        ({"links": [*LINKS, LINKS[0] | {"to": "B"}]}, "links"),
        ({"links": [*LINKS, LINKS[0] | {"to": "Z"}]}, "links"),
        ({"links": [*LINKS, LINKS[0] | {"power_w": [0, 0]}]}, "C1"),
    ],
)
def test_a_false_claim_is_a_violation(tmp_path, changes, rule):
    assert [violation.rule for violation in read(tmp_path, edited(**changes)).find_violations()] == [rule]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not valid JSON"),
        (TEXT[:100].encode(), "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b"[]", "a JSON object"),
        ('{"unserved": ["Röt"]}'.encode("cp1252"), "not UTF-8"),
        (b'{"cost": 1}', "links: is missing. Add it"),
        (edited(cost="12"), 'cost: is "12". Give a number, without quotes'),
        (edited(status="good"), "Give 'optimal', 'feasible' or 'partial'"),
        (
            edited(links=[LINKS[0] | {"uplink_mbps": "a lot"}, {}]),
            r"(?s)6 faults.*links\[0\].uplink_mbps.*links\[1\].from",
        ),
        (edited(links=[LINKS[0] | {"power_w": [1]}]), r"links\[0\].power_w: has 1 entries"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_plan_is_bad_input(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
