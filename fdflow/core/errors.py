"""The failures that fdflow explains to its user instead of showing a traceback."""

from collections.abc import Sequence

MAX_LISTED = 30


class FdflowError(Exception):
    """A run could not be completed. The message names the cause and the remedy."""


class InputError(FdflowError):
    """Bad input. The message names the file, the place in it and the remedy."""


def refuse(origin: str, faults: Sequence[str]) -> None:
    """Raises one InputError for all the faults, if there are any."""
    if len(faults) == 1:
        raise InputError(f"{origin}: {faults[0]}")
    if faults:
        lines = [*faults[:MAX_LISTED], *([f"and {len(faults) - MAX_LISTED} more"] * (len(faults) > MAX_LISTED))]
        raise InputError(f"{origin}: {len(faults)} faults\n" + "\n".join(f"  - {line}" for line in lines))
