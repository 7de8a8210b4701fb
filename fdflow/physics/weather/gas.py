"""Absorption by oxygen and water vapour."""

import numpy as np

# GHz to dB/km by the line-by-line method of ITU-R P.676, as the itur package (0.4.0) computes it for 1013.25 hPa,
# 15 °C and 7.5 g/m³ of water. Interpolating the logarithm between these points stays within 3 % of it.
_GAS_DB_PER_KM = {
    1: 0.00544, 1.5: 0.006421, 2: 0.00692, 5: 0.008714, 7.5: 0.01086, 10.25: 0.01462, 12.75: 0.02023, 14.75: 0.02778,
    16.25: 0.03724, 17.5: 0.05018, 18.75: 0.07195, 21: 0.1504, 21.75: 0.1801, 22.25: 0.1925, 22.75: 0.1959,
    23.5: 0.1858, 26.25: 0.1209, 28: 0.1018, 29.75: 0.09429, 32: 0.09362, 34.5: 0.09962, 37.5: 0.1136, 41: 0.14,
    44: 0.1765, 46.5: 0.2266, 48.5: 0.2956, 50.25: 0.4113, 51: 0.5047, 51.75: 0.6616, 52.75: 1.081, 55.25: 4.974,
    56: 7.191, 56.5: 8.746, 57.25: 10.87, 58: 12.5, 60: 14.78, 61: 15.17, 61.75: 14.59, 62.5: 12.85, 63: 11,
    63.5: 8.954, 64.25: 6.149, 66.5: 1.604, 67.25: 1.088, 68.25: 0.7425, 69.25: 0.5813, 71: 0.4567, 73.25: 0.3881,
    76.25: 0.3521, 80: 0.3424, 86.25: 0.3602, 96: 0.4235, 106: 0.5229, 111.25: 0.6179, 113.5: 0.7062, 115.25: 0.859,
    116.5: 1.108, 118.25: 1.847, 118.75: 1.949, 119.25: 1.854, 121: 1.15, 122: 0.9601, 123.5: 0.8378, 125.75: 0.7846,
    129.75: 0.7914, 136.75: 0.8732, 155.5: 1.284, 162.25: 1.598, 167.5: 2.077, 171.75: 2.925, 175: 4.436,
}  # fmt: skip
HIGHEST_GAS_GHZ = max(_GAS_DB_PER_KM)


def gas_db_per_km(frequency_ghz: float) -> float:
    """At sea level, up to HIGHEST_GAS_GHZ. Below 1 GHz it is the value there, which is all but nothing."""
    return float(np.exp(np.interp(frequency_ghz, list(_GAS_DB_PER_KM), np.log(list(_GAS_DB_PER_KM.values())))))
