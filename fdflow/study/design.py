"""What a study sweeps: experiments, each a grid of values, and those of the paper's section IV."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from fdflow.core.errors import InputError
from fdflow.scenario.findings import shown
from fdflow.scenario.overrides import parse_overrides
from fdflow.scenario.shipped import ShippedPath

MOST_POINTS = 500
SWEEP = "sweep"


@dataclass(frozen=True)
class Axis:
    """One dimension of a grid: each label stands for some settings, which may include `method` and `seed`."""

    name: str
    labels: tuple[object, ...]
    settings: tuple[Mapping[str, object], ...]

    @classmethod
    def over(cls, keys: str, values: Sequence[object]) -> "Axis":
        """`keys` is one key, or several joined by + that all take each value."""
        if not values or "" in values:
            raise InputError(f"--sweep {shown(keys)}: a value is missing. List them like cost.link=10,20,40")
        if any(value in values[:position] for position, value in enumerate(values)):
            raise InputError(f"--sweep {shown(keys)}: a value is listed twice. List each once.")
        is_numeric = all(isinstance(value, int | float) for value in values)
        labels = tuple(values if is_numeric else map(str, values))
        names = [key.strip() for key in keys.split("+")]
        return cls("+".join(names), labels, tuple(dict.fromkeys(names, value) for value in values))


@dataclass(frozen=True)
class Experiment:
    name: str
    axes: tuple[Axis, ...]

    def __post_init__(self) -> None:
        keys = [key for axis in self.axes for key in axis.settings[0]]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"--sweep: {shown(repeated[0])} is swept twice. List all its values in one --sweep.")
        if math.prod(self.shape) > MOST_POINTS:
            raise InputError(f"--sweep: the grid has {math.prod(self.shape):,} points. Keep it to {MOST_POINTS}.")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    def grid(self) -> Iterator[dict[str, object]]:
        """The settings of each point, with the last axis running fastest."""
        for parts in product(*(axis.settings for axis in self.axes)):
            yield {key: value for part in parts for key, value in part.items()}


def sweep_experiment(sweeps: Sequence[tuple[str, Sequence[object]]]) -> Experiment:
    """The grid of all combinations of each key's values."""
    if not sweeps:
        raise InputError("There is nothing to sweep. Give a key and its values, such as --sweep radio.duplex=full,half")
    return Experiment(SWEEP, tuple(Axis.over(keys, values) for keys, values in sweeps))


def parse_sweep(text: str) -> tuple[str, list[object]]:
    """Reads `key=one,two`, each value as for `--set`, or `key=[one, two]` as a TOML array."""
    keys, equals, listed = text.partition("=")
    if not keys.strip() or not equals:
        raise InputError(f"--sweep {shown(text)}: write section.key=value,value, such as cost.link=10,20,40")
    whole = parse_value(listed)
    return keys, whole if isinstance(whole, list) else [parse_value(value) for value in listed.split(",")]


def parse_value(text: str) -> object:
    return parse_overrides([f"value={text}"])["value"]


PAPER_SCENARIO = ShippedPath.named("paper/scenario.toml")
DEMAND = "demand.uplink_mbps+demand.downlink_mbps"

TABLE_III = {8: (12, 6, 360), 15: (24, 6, 1020), 23: (40, 10, 10_200), 30: (120, 10, 30_050)}
"""Sites to the paper's links, subchannels and seconds."""

_DUPLEX = Axis.over("radio.duplex", ["full", "half"])
_CLUSTERS = tuple(
    {
        "input.sites": f"sites-{n_sites:02}.csv",
        "input.allowed_links": f"links-{n_sites:02}.csv",
        "radio.subchannels": n_subchannels,
    }
    for n_sites, (_, n_subchannels, _) in TABLE_III.items()
)

PAPER_EXPERIMENTS = (
    Experiment("demand", (Axis.over(DEMAND, [25, 50, 75, 100, 125, 150]), _DUPLEX)),
    Experiment("cancellation", (Axis.over("radio.cancellation_db", [*range(40, 121, 10), math.inf]), _DUPLEX)),
    Experiment("size", (Axis("cluster", tuple(TABLE_III), _CLUSTERS), Axis.over("method", ["auto", "paper"]))),
)
