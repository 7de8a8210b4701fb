"""Reporting all the faults of a file at once."""

from collections.abc import Sequence

from fdflow.core.errors import InputError

MAX_LISTED = 30


def refuse(origin: str, faults: Sequence[str]) -> None:
    """Raises one InputError for all the faults, if there are any."""
    if len(faults) == 1:
        raise InputError(f"{origin}: {faults[0]}")
    if faults:
        lines = [*faults[:MAX_LISTED], *([f"and {len(faults) - MAX_LISTED} more"] * (len(faults) > MAX_LISTED))]
        raise InputError(f"{origin}: {len(faults)} faults\n" + "\n".join(f"  - {line}" for line in lines))
