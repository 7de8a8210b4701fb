import pytest

from fdflow.core.errors import FdflowError
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.reasons import explain
from fdflow.models.equipment.verifier import find_violations
from tests.models.equipment.worked_cases import CASES


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]()


def test_the_plan_made_by_hand_holds_at_its_cost(case):
    assert EquipmentPlan(case.network, case.best).cost == pytest.approx(case.cost)
    assert {site: why.cause for site, why in explain(case.network, case.best).items()} == case.causes


def test_each_broken_plan_is_rejected_under_its_rule(case):
    for rule, design in case.broken:
        assert {violation.rule for violation in find_violations(case.network, design)} == {rule}
        with pytest.raises(FdflowError, match=rule):
            EquipmentPlan(case.network, design)
