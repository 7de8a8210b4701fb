"""A measured value beside its target."""

from dataclasses import dataclass

Value = float | int | bool | str | None


@dataclass(frozen=True)
class Figure:
    name: str  # with its unit
    value: Value
    target: str | None = None
    is_met: bool | None = None

    def __str__(self) -> str:
        if self.target is None:
            return show(self.value)
        return f"{show(self.value)} ({'target' if self.is_met else '**missed**: target'} {self.target})"


@dataclass(frozen=True)
class Case:
    """The figures of one run, or of a comparison of runs."""

    name: str
    figures: list[Figure]

    def __str__(self) -> str:
        return f"{self.name}: " + "; ".join(f"{figure.name} {figure}" for figure in self.figures)


def show(value: Value) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if isinstance(value, int) or abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:.2f}".removesuffix(".00")


def at_most(name: str, value: float | None, limit: float | None) -> Figure:
    """A missing value misses its target. Without a limit there is no target."""
    if limit is None:
        return Figure(name, value)
    return Figure(name, value, f"≤ {show(limit)}", bool(value is not None and value <= limit))


def at_least(name: str, value: float | None, limit: float | None) -> Figure:
    if limit is None:
        return Figure(name, value)
    return Figure(name, value, f"≥ {show(limit)}", bool(value is not None and value >= limit))


def must_hold(name: str, value: bool) -> Figure:
    return Figure(name, bool(value), "yes", bool(value))
