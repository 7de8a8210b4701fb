"""The predictions beside levels and fades that were measured on real links."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.bench import Bench
from benchmarks.figures import Case, Figure
from fdflow.physics.propagation import free_space_db
from fdflow.physics.weather.climate import Climate
from fdflow.physics.weather.gas import gas_db_per_km
from fdflow.physics.weather.rain import RATED_SHARE
from fdflow.scenario.settings.keys import PropagationSettings

_SHORT_KM = 2
_HEAVY_MM_PER_H = 10
_ITALY_GHZ = 25.0  # its table gives only classes of links, all near this frequency


def measured(bench: Bench) -> Iterator[Case]:
    """Measured levels and fades less the predicted ones, in dB."""
    levels = pd.read_csv(bench.data("reference/measured-nycmesh-links.csv")).dropna(subset="predicted_dbm")
    # The table's own prediction has the radios' powers and gains. Its path loss is replaced by today's.
    sent_dbm = levels["predicted_dbm"] + levels["free_space_db"] + levels["gas_db"]
    loss_db = [
        float(free_space_db(length_m, ghz)) + gas_db_per_km(ghz) * length_m / 1000
        for length_m, ghz in zip(levels["length_m"], levels["frequency_ghz"], strict=True)
    ]
    yield _errors("levels in New York", levels["measured_dbm"] - (sent_dbm - loss_db))

    germany = pd.read_csv(bench.data("reference/measured-germany-rain.csv"))
    germany = germany[germany["radar_mm_per_h"] >= _HEAVY_MM_PER_H]
    yield from _fades("Germany", germany, germany["length_km"], germany["frequency_ghz"], germany["radar_mm_per_h"])

    italy = pd.read_csv(bench.data("reference/measured-italy-rain.csv")).assign(frequency_ghz=_ITALY_GHZ)
    italy = italy[italy["gauge_mm_per_h"] >= _HEAVY_MM_PER_H]
    yield from _fades("Italy", italy, italy["median_length_m"] / 1000, italy["frequency_ghz"], italy["gauge_mm_per_h"])


def _fades(
    name: str, table: pd.DataFrame, length_km: pd.Series, frequency_ghz: pd.Series, rain_mm_per_h: pd.Series
) -> Iterator[Case]:
    usual = PropagationSettings()
    physics = {"defaults": (usual.polarisation, usual.wet_antenna_db), "vertical and dry": ("vertical", 0.0)}
    for label, rain in physics.items():
        predicted_db = [
            Climate(mm_per_h, *rain).rain_db(np.array([1000 * km]), ghz, RATED_SHARE).item()
            for km, ghz, mm_per_h in zip(length_km, frequency_ghz, rain_mm_per_h, strict=True)
        ]
        error_db = table["measured_fade_db"] - predicted_db
        yield _errors(f"fades in {name}, under {_SHORT_KM} km, {label}", error_db[length_km < _SHORT_KM])
        yield _errors(f"fades in {name}, longer, {label}", error_db[length_km >= _SHORT_KM])


def _errors(name: str, error_db: pd.Series) -> Case:
    shares = {"least": 0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75, "most": 1}
    spread = [Figure(f"{label}, dB", float(error_db.quantile(share))) for label, share in shares.items()]
    return Case(name, [Figure("rows", len(error_db)), *spread])
