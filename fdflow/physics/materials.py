"""What reflects: the electrical properties of walls, roofs and the ground, after ITU-R P.2040."""

from typing import Literal, NamedTuple

MaterialName = Literal["concrete", "brick", "glass", "metal"]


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
