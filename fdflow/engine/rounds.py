"""A round: the state of the whole city, what it is worth, and the wave of jobs that follows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import total_ordering
from typing import Any, Generic, Literal, NamedTuple, Protocol, Self, TypeVar

WaveKind = Literal["clusters", "repair", "improve"]
"""`repair` windows lie around the sites that are left out; `improve` windows lie anywhere."""


class Wave(Protocol):
    """Each model adds where the wave's parts lie, and what it remembers from wave to wave."""

    @property
    def kind(self) -> WaveKind | None:
        """None if no wave follows."""


StateT = TypeVar("StateT")
WaveT = TypeVar("WaveT", bound=Wave)


class Shortfall(NamedTuple):
    """What a state leaves out, as it counts in ranking. Each is summed over the stages of a budget."""

    unserved: int  # of the sites without a value
    value: float  # unserved, under a budget
    exposed: int


@total_ordering
@dataclass(frozen=True)
class Score:
    """Lower is better."""

    pinned_off_air: int
    unserved: int
    exposed: int
    cost: float
    shortfall: Shortfall | None = None  # where that is more than the two counts
    surcharge: float = 0.0  # that counts with the cost in ranking, but is on no bill

    @property
    def rank(self) -> tuple[float, ...]:
        return self.pinned_off_air, *(self.shortfall or (self.unserved, 0.0, self.exposed)), self.cost + self.surcharge

    def __lt__(self, other: Self) -> bool:
        return self.rank < other.rank

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Score) and self.rank == other.rank

    def __hash__(self) -> int:
        return hash(self.rank)

    def leaves_out_less(self, other: Self) -> bool:
        return self.rank[:-1] < other.rank[:-1]

    def less(self, saving: float) -> Self:
        return replace(self, cost=self.cost - saving)


@dataclass(frozen=True)
class Summary:
    """What a state is worth, and the counts that decide which wave follows it."""

    stage: str  # what made the state: a kind of wave, "previous", "overtime" or a model's polish
    cost: float = 0.0
    unserved: int = 0
    exposed: int = 0
    holds: bool = True  # false while a pinned link is off the air
    rank: Sequence[float] = ()  # of its `Score`
    elapsed_s: float = 0.0
    repairs: int = 0  # waves so far
    failed_repairs: int = 0  # in a row
    improvements: int = 0
    failed_improvements: int = 0
    is_overtime: bool = False  # the usual effort has been made, and waves now use what is left of a time limit
    # On the way from the round before:
    earned: Mapping[str, float] = field(default_factory=dict)  # by kind of work
    discarded: Mapping[str, int] = field(default_factory=dict)  # by work and reason

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> Self:
        """Stores before version 5 lack some of the fields."""
        return cls(**{one.name: attrs[one.name] for one in fields(cls) if one.name in attrs})


@dataclass(frozen=True, eq=False)
class Round(Generic[StateT, WaveT]):
    index: int
    state: StateT
    summary: Summary
    wave: WaveT


def round_name(index: int) -> str:
    return f"rounds/{index:04d}"
