"""What the plan files of both models share. Nothing that one claims is trusted: judging it is left to a verifier."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fdflow.core.arrays import Bools, Ints
from fdflow.core.buckets import filesystem_of, read_input
from fdflow.core.errors import InputError, refuse
from fdflow.core.networks import BaseNetwork
from fdflow.core.plans import OPTIMAL_GAP, RELATIVE_SLACK, Violation

MAX_PLAN_BYTES = 256 * 2**20
_WANTED = {
    "float_type": "a number, without quotes",
    "string_type": "text in quotes",
    "list_type": "a list in [ ]",
    "model_type": "an object in { }",
}

Number = Annotated[float, Field(strict=True)]


class LinkRow(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    sender: str = Field(alias="from")
    receiver: str = Field(alias="to")
    uplink_mbps: Number
    downlink_mbps: Number

    @property
    def name(self) -> str:
        return f"{self.sender}>{self.receiver}"


class Claims(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    status: Literal["optimal", "feasible", "partial"] | None = None
    cost: Number | None = None
    lower_bound: Number | None = None
    unserved: list[str] = []


Document = TypeVar("Document", bound=Claims)


@dataclass(frozen=True, eq=False)
class StatedPlan(ABC):
    """What a plan file says. `misfits` are the entries that could not be placed on the network."""

    claims: Claims
    misfits: tuple[Violation, ...]

    @property
    @abstractmethod
    def true_cost(self) -> float: ...

    @property
    @abstractmethod
    def left_out(self) -> dict[str, int]:
        """How many sites are "unserved", and in a plan with a catalogue "exposed"."""

    @abstractmethod
    def _verify(self) -> list[Violation]: ...

    def find_violations(self) -> list[Violation]:
        """The verifier's findings, and each claim of the file that is false."""
        return [*self.misfits, *self._verify(), *self._false_claims()]

    def _false_claims(self) -> Iterator[Violation]:
        claims, true_cost = self.claims, self.true_cost
        slack = RELATIVE_SLACK * max(true_cost, 1)
        if claims.cost is None or not abs(claims.cost - true_cost) <= slack:
            yield Violation("cost", "plan", f"states a cost of {claims.cost}, but it costs {true_cost:.6f}")
        if claims.lower_bound is not None and not claims.lower_bound <= true_cost + slack:
            yield Violation("lower_bound", "plan", f"states a lower bound of {claims.lower_bound}, above its cost")
        if claims.status is not None and (claims.status == "partial") != any(self.left_out.values()):
            counts = " and ".join(f"{count} {state}" for state, count in self.left_out.items())
            yield Violation("status", "plan", f"is called {claims.status} with {counts}")
        if claims.status == "optimal" and (claims.lower_bound or 0) < true_cost * (1 - OPTIMAL_GAP) - slack:
            yield Violation("status", "plan", "is called optimal, but its lower bound does not prove that")


def listed_links(network: BaseNetwork, rows: Sequence[LinkRow]) -> tuple[Ints, Ints, list[Violation]]:
    """What `find_by_ids` gives for the rows, and those of them that are no link."""
    links, ends = network.find_by_ids((row.sender for row in rows), (row.receiver for row in rows))
    unknown = (row for row, link in zip(rows, links, strict=True) if link < 0)
    return links, ends, [Violation("links", row.name, "is no candidate link") for row in unknown]


def listed_sites(site_ids: Sequence[str], listed: Sequence[str], key: str) -> tuple[Bools, list[Violation]]:
    """Which sites the list under this key names, and its entries that are no site."""
    named, known = set(listed), set(site_ids)
    strangers = [Violation(key, site, "is no site") for site in listed if site not in known]
    return np.array([site in named for site in site_ids], bool), strangers


def _read_start(path: str) -> bytes:
    with filesystem_of(path).open(path) as file:
        return bytes(file.read(MAX_PLAN_BYTES + 1))


def read_document(path: str, layout: type[Document]) -> Document:
    try:
        content = read_input(path, lambda: _read_start(path))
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
        return layout.model_validate(parsed)
    except ValidationError as error:
        refuse(path, [f"{_place(fault['loc'])}: {_advice(fault)}" for fault in error.errors()])
        raise


def _advice(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "missing":
        return "is missing. Add it."
    wanted = _WANTED.get(fault["type"]) or fault.get("ctx", {}).get("expected", "a valid value")
    value = fault["input"]
    found = "a list" if isinstance(value, list) else "an object" if isinstance(value, dict) else json.dumps(value)
    return f"is {found:.40}. Give {wanted}."


def _place(steps: tuple[int | str, ...]) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
