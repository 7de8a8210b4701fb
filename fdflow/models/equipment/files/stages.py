"""The earlier stages of a plan as further variables of its dataset, whose links they share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fdflow.models.equipment.design import SITE_FIELDS, Design

_TRAFFIC = ("uplink_mbps", "downlink_mbps")


def stage_variables(design: Design, stages: Sequence[Design]) -> dict[str, Any]:
    """Each stage has some of the design's rows, in their order."""
    if not stages:
        return {}
    has_link = np.array([np.isin(design.links, stage.links) for stage in stages])
    variables: dict[str, Any] = {"stage_has_link": (("stage", "link"), has_link)}
    for name in _TRAFFIC:
        mbps = np.zeros((*has_link.shape, 2))
        mbps[has_link] = np.concatenate([getattr(stage, name) for stage in stages])
        variables[f"stage_{name}"] = ("stage", "link", "side"), mbps
    for name in SITE_FIELDS:
        variables[f"stage_{name}"] = ("stage", "site"), np.array([getattr(stage, name) for stage in stages])
    return variables


def stages_from_dataset(design: Design, stored: xr.Dataset) -> tuple[Design, ...] | None:
    """None if it has none."""
    if "stage_has_link" not in stored:
        return None
    own = {name: stored[f"stage_{name}"].values for name in (*_TRAFFIC, *SITE_FIELDS)}
    return tuple(
        replace(design, **{name: values[stage] for name, values in own.items()}).rows(has_link)
        for stage, has_link in enumerate(stored["stage_has_link"].values)
    )
