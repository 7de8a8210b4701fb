"""The materials of walls, roofs and the ground, and what a vertically polarised path loses on them (ITU-R P.2040)."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats

MaterialName = Literal["concrete", "brick", "glass", "metal"]
Complexes = NDArray[np.complexfloating[Any, Any]]
_UP = np.array([0.0, 0.0, 1.0])
_MOST_LOSS_DB = 200.0


class Material(NamedTuple):
    """At f GHz its relative permittivity is a f^b, and its conductivity c f^d S/m."""

    a: float
    b: float
    c: float
    d: float
    valid_ghz: tuple[float, float]

    def permittivity(self, frequency_ghz: float) -> complex:
        """η, complex and relative."""
        return complex(self.a * frequency_ghz**self.b, -17.98 * self.c * frequency_ghz ** (self.d - 1))


MATERIALS: dict[MaterialName, Material] = {
    "concrete": Material(5.24, 0.0, 0.0462, 0.7822, (1, 100)),
    "brick": Material(3.91, 0.0, 0.0238, 0.16, (1, 40)),
    "glass": Material(6.31, 0.0, 0.0036, 1.3394, (0.1, 100)),
    "metal": Material(1.0, 0.0, 1e7, 0.0, (1, 100)),
}
MEDIUM_DRY_GROUND = Material(15.0, -0.1, 0.035, 1.63, (1, 10))


def fresnel_coefficients(permittivity: Complexes, cosine: Floats) -> tuple[Complexes, Complexes]:
    """Γ_TE and Γ_TM of a smooth half-space, at the angle from its normal that has this cosine."""
    root = np.sqrt(permittivity - 1 + cosine**2)
    return (cosine - root) / (cosine + root), (permittivity * cosine - root) / (permittivity * cosine + root)


def bounce_loss_db(directions: Floats, normals: Floats, permittivity: Complexes) -> Floats:
    """From the unit vectors of the legs, (path, bounce + 1, 3), and each face's normal and η.

    At each bounce the field is split into its parts across and within the plane of incidence, so a wall that is met
    from above turns some of it out of the receiver's polarisation.
    """
    field = _vertical(directions[:, 0]).astype(complex)
    for bounce in range(normals.shape[1]):
        incoming, outgoing, normal = directions[:, bounce], directions[:, bounce + 1], normals[:, bounce]
        te, tm = fresnel_coefficients(permittivity[:, bounce], np.abs(np.vecdot(incoming, normal)))
        across = _perpendicular(incoming, normal)
        te_part, tm_part = te * np.vecdot(across, field), tm * np.vecdot(np.cross(across, incoming), field)
        field = te_part[:, None] * across + tm_part[:, None] * np.cross(across, outgoing)
    received = np.abs(np.vecdot(_vertical(directions[:, -1]), field))
    return np.asarray(-20 * np.log10(received.clip(min=10 ** (-_MOST_LOSS_DB / 20))))


def _vertical(direction: Floats) -> Floats:
    """The unit vector across the ray that is nearest to straight up."""
    return np.cross(_perpendicular(direction, _UP), direction)


def _perpendicular(direction: Floats, other: Floats) -> Floats:
    """A unit vector across both. Where they are parallel any will do."""
    across = np.cross(direction, other)
    for fallback in (_UP, (1.0, 0.0, 0.0)):
        is_parallel = np.vecdot(across, across) < 1e-18
        across[is_parallel] = np.cross(direction[is_parallel], fallback)
    return np.asarray(across / np.linalg.norm(across, axis=1, keepdims=True))
