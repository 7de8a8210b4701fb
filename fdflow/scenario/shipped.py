"""The scenarios that ship with fdflow."""

from importlib.resources import files
from typing import Self


class ShippedPath(str):
    """The path of one that a user chose by name, as with `fdflow demo`. Its content is fdflow's, and not the user's."""

    name: str  # such as "munich/operator.toml"

    @classmethod
    def named(cls, name: str) -> Self:
        path = cls(files("fdflow") / "data" / name)
        path.name = name
        return path
