"""Measured receive levels beside the predicted ones."""

from typing import Any

import numpy as np

from fdflow.models.equipment.measured import built_levels
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.scenario.model import Scenario

SUSPECT_DB = 6.0
"""A radio reads its level to 2 or 3 dB, and a prediction is as good. Twice that is no longer chance."""


def level_columns(scenario: Scenario, network: EquipmentNetwork, n_rows: int) -> dict[str, Any]:
    """For each arc, what its receiver hears on an ordinary day. The rows after the built links are wires."""
    measured_dbm, predicted_dbm = (
        np.pad(dbm[:, ::-1], [(0, n_rows - len(dbm)), (0, 0)], constant_values=np.nan)
        for dbm in built_levels(scenario, network)
    )
    above_db = measured_dbm - predicted_dbm
    return {
        "predicted_dbm": predicted_dbm.ravel(),
        "measured_dbm": measured_dbm.ravel(),
        "difference_db": above_db.ravel(),
        "misaligned": (above_db <= -SUSPECT_DB).any(axis=1).repeat(2),
    }


def verdict(differences_db: list[float]) -> str:
    """On a link, from the levels that were measured at its ends. A path loses the same both ways."""
    known_db = [each for each in differences_db if not np.isnan(each)]
    if known_db and min(known_db) <= -SUSPECT_DB:
        is_one_way = max(known_db) - min(known_db) >= SUSPECT_DB
        return "probably misaligned" + "; the two ways differ, so check the powers too" * is_one_way
    if known_db and max(known_db) >= SUSPECT_DB:
        return "stronger than predicted; check its power and its antennas' gain"
    return "as predicted" if known_db else ""
