"""Reading `plan.json`. Nothing that it claims is trusted: judging it is left to the verifier."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import fsspec
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fdflow.errors import InputError
from fdflow.formats.atomic import is_url
from fdflow.formats.faults import refuse
from fdflow.model.allocation import Allocation
from fdflow.model.network import Network
from fdflow.result import OPTIMAL_GAP
from fdflow.verifier import RELATIVE_SLACK, Violation, cost_breakdown, find_violations

MAX_PLAN_BYTES = 256 * 2**20

Number = Annotated[float, Field(strict=True)]


class _Link(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    sender: str = Field(alias="from")
    receiver: str = Field(alias="to")
    power_w: list[Number]
    uplink_mbps: Number
    downlink_mbps: Number


class _Document(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    status: Literal["optimal", "feasible", "partial"] | None = None
    cost: Number | None = None
    lower_bound: Number | None = None
    unserved: list[str] = []
    links: list[_Link]


@dataclass(frozen=True, eq=False)
class StatedPlan:
    """What a plan file says. `strangers` are its links and sites that the network does not have."""

    network: Network
    allocation: Allocation
    status: str | None
    cost: float | None
    lower_bound: float | None
    strangers: tuple[Violation, ...]

    def find_violations(self) -> list[Violation]:
        """The verifier's findings, and each claim of the file that is false."""
        return [*self.strangers, *find_violations(self.network, self.allocation), *self._false_claims()]

    def _false_claims(self) -> Iterator[Violation]:
        true_cost = cost_breakdown(self.network, self.allocation).total
        slack = RELATIVE_SLACK * max(true_cost, 1)
        if self.cost is None or not abs(self.cost - true_cost) <= slack:
            yield Violation("cost", "plan", f"states a cost of {self.cost}, but equation (3) gives {true_cost:.6f}")
        if self.lower_bound is not None and not self.lower_bound <= true_cost + slack:
            yield Violation("lower_bound", "plan", f"states a lower bound of {self.lower_bound}, above its cost")
        if self.status is not None and (self.status == "partial") != (self.allocation.n_unserved > 0):
            yield Violation("status", "plan", f"is called {self.status} with {self.allocation.n_unserved} unserved")
        if self.status == "optimal" and (self.lower_bound or 0) < true_cost * (1 - OPTIMAL_GAP) - slack:
            yield Violation("status", "plan", "is called optimal, but its lower bound does not prove that")


def read_plan_file(path: str | Path, network: Network) -> StatedPlan:
    """A malformed file is an InputError; a well-formed plan that does not hold is returned, to be judged."""
    document = _read_document(str(path))
    refuse(
        str(path),
        [
            f"links[{row}].power_w: has {len(link.power_w)} entries. Give one for each of the "
            f"{network.n_subchannels} subchannels."
            for row, link in enumerate(document.links)
            if len(link.power_w) != network.n_subchannels
        ],
    )
    position = {site: index for index, site in enumerate(network.site_ids)}
    ends = np.array([[position.get(link.sender, -1), position.get(link.receiver, -1)] for link in document.links], int)
    ends = ends.reshape(-1, 2)
    links = np.where((ends >= 0).all(axis=1), network.find_links(ends[:, 0], ends[:, 1]), -1)
    known = [row for row, link in zip(document.links, links, strict=True) if link >= 0]
    strangers = [
        Violation("links", f"{row.sender}>{row.receiver}", "is no candidate link")
        for row, link in zip(document.links, links, strict=True)
        if link < 0
    ]
    strangers += [Violation("unserved", site, "is no site") for site in document.unserved if site not in position]
    served = np.ones(network.n_sites, bool)
    served[[position[site] for site in document.unserved if site in position]] = False
    allocation = Allocation(
        links=links[links >= 0],
        power_w=np.array([row.power_w for row in known], float).reshape(-1, network.n_subchannels),
        uplink_mbps=np.array([row.uplink_mbps for row in known], float),
        downlink_mbps=np.array([row.downlink_mbps for row in known], float),
        served=served,
    )
    return StatedPlan(network, allocation, document.status, document.cost, document.lower_bound, tuple(strangers))


def _read_document(path: str) -> _Document:
    try:
        with fsspec.open(path, expand=False) if is_url(path) else Path(path).open("rb") as file:
            content = file.read(MAX_PLAN_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or 'no such file'}). Name a plan.json.") from error
    if len(content) > MAX_PLAN_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_PLAN_BYTES >> 20} MiB for a plan.")
    try:
        parsed = json.loads(content)  # given bytes, it detects UTF-8, -16 and -32, with or without a byte-order mark
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8. Save the plan as UTF-8.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}. Name a plan.json.") from error
    if not isinstance(parsed, dict):
        raise InputError(f'{path}: a plan is a JSON object with "cost" and "links". Name a plan.json.')
    try:
        return _Document.model_validate(parsed)
    except ValidationError as error:
        refuse(path, [f"{_place(fault['loc'])}: {fault['msg'].split(' or instance')[0]}" for fault in error.errors()])
        raise


def _place(steps: tuple[int | str, ...]) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
