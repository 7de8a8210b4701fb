"""What the stages of a plan owe each other."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fdflow.core.plans import Violation
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.cost import check_budget, unit_identities
from fdflow.models.equipment.verifier.form import at_sites, unit_name


def find_stage_violations(network: EquipmentNetwork, designs: Sequence[Design]) -> list[Violation]:
    """Each design must be well formed. Whether it holds by itself is for `find_violations` to say."""
    if len(designs) != len(network.budget):
        return [Violation("stages", "plan", f"has {len(designs)} stages, but the budget has {len(network.budget)}")]
    violations = []
    for number, design in enumerate(designs, 1):
        found = list(check_budget(replace(network, budget=network.budget[:number]), design))
        found += _check_growth(network, designs[number - 2], design) if number > 1 else ()
        violations += [in_stage(violation, number) for violation in found]
    return violations


def in_stage(violation: Violation, number: int) -> Violation:
    return replace(violation, detail=f"{violation.detail} in stage {number}")


def _check_growth(network: EquipmentNetwork, before: Design, after: Design) -> Iterator[Violation]:
    left = Counter(unit_identities(network, after))
    for unit, identity in enumerate(unit_identities(network, before)):
        left[identity] -= 1
        if left[identity] < 0:
            yield Violation("stages", unit_name(network, before, unit), "is taken down, replaced or turned")
    yield from at_sites(network, before.served & ~after.served, "stages", "is no longer served")
    yield from at_sites(network, before.is_new_root & ~after.is_new_root, "stages", "loses its fibre")
