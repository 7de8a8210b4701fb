"""What all tables of a scenario file share: the kinds of value, and how one is read."""

import math
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

# The ranges are far wider than any radio's. They catch a wrong unit and keep linear values finite.
PowerDbm = Annotated[float, Field(ge=-200, le=100)]
NoiseDbm = Annotated[float, Field(ge=-200, le=0)]
GainDbi = Annotated[float, Field(ge=-50, le=100)]
Amount = Annotated[float, Field(ge=0, le=1e9)]
FileName = Annotated[str, Field(min_length=1)]
NAMES_FILES = "names files"  # marks a key whose value is a file's name, or a list of them
OptionalFile = Annotated[str | None, NAMES_FILES]
Tiles = Annotated[str | tuple[FileName, ...] | None, NAMES_FILES]  # a file or a folder, or a list of them


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, ser_json_inf_nan="constants", coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read_value(cls, value: object, info: ValidationInfo) -> object:
        """TOML has no null, so "none" switches an optional key off. A truth value is never a number."""
        spec = cls.model_fields[str(info.field_name)]
        if isinstance(value, bool) and spec.annotation is not bool:
            raise ValueError("this key is not a switch")
        if spec.default is None and isinstance(value, str | float) and value in ("none", "", math.inf):
            return None
        return value
