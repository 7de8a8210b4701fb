"""Figures and times as the pages show them. What is not known is a dash, never a zero."""

from datetime import UTC, datetime

UNKNOWN = "–"


def amount(value: float | None) -> str:
    """Two decimals, or two digits of a smaller sum: a run's power or compute can cost less than a cent."""
    if value is None:
        return UNKNOWN
    decimals = next(
        (places for places in range(2, 6) if abs(value) >= 10.0 ** (1 - places)), 6 if abs(value) > 5e-7 else 2
    )
    return f"{value:,.{decimals}f}"


def count(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:,.0f}"


def percent(share: float | None) -> str:
    return UNKNOWN if share is None else f"{100 * share:.1f} %"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return UNKNOWN
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest_s} s" if minutes else f"{rest_s} s"
    return f"{minutes // 60:,} h {minutes % 60} min"


def moment(time_s: float, pattern: str = "%Y-%m-%d %H:%M") -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime(pattern)
