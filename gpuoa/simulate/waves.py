"""Random travelling waves on the sphere, whose sum is one matrix product."""

from dataclasses import dataclass

import numpy as np
from scipy.special import jv

from gpuoa.earth.sphere import RADIAN, RADIUS_KM

_COUNT = 128
_SHORTEST_KM, _LONGEST_KM = 500, 8000
_CIRCUMFERENCE_KM = 2 * np.pi * RADIUS_KM


@dataclass(frozen=True, eq=False)
class Waves:
    """Cylindrical waves J_m(h cos φ) exp i(m λ + k sin φ − ω t), cut by the sphere.

    Every plane wave in space is a sum of these over m, so a random set of them is isotropic,
    smooth at the poles and of variance near 1, and yet each travels along the parallels.
    """

    zonal: np.ndarray  # m
    radial: np.ndarray  # h
    axial: np.ndarray  # k
    amplitude: np.ndarray
    frequency: np.ndarray  # ω in radians a day, (3, wave): three independent fields
    phase: np.ndarray  # (3, wave)

    @classmethod
    def draw(cls, random: np.random.Generator, wavelength: float) -> "Waves":
        """Waves whose slope is strongest at `wavelength` km; below it, energy falls as k⁻³."""
        rank = (np.arange(_COUNT) + random.random(_COUNT)) / _COUNT
        lengths = _LONGEST_KM * (_SHORTEST_KM / _LONGEST_KM) ** rank**1.5
        variance = np.sqrt(rank) / (1 + (wavelength / lengths) ** 2) ** 2
        total = _CIRCUMFERENCE_KM / lengths
        # Irrational steps spread the directions and the zonal numbers evenly.
        steps = np.outer([0.7548776662, 0.5698402910], np.arange(_COUNT))
        tilt, share = (steps + random.random((2, 1))) % 1
        axial = total * (2 * tilt - 1)
        radial = np.sqrt(total**2 - axial**2)
        reach = radial + 1.5
        zonal = np.round(share * reach)
        amplitude = np.sqrt(4 * reach * variance / variance.sum())
        drift = random.normal(0.14, 0.05, (3, _COUNT))  # radians a day: 7 m/s at 45°
        frequency = zonal * drift + random.normal(0, 0.25, (3, _COUNT))
        phase = random.uniform(0, 2 * np.pi, (3, _COUNT))
        return cls(zonal, radial, axial, amplitude, frequency, phase)

    def clocks(self, days: np.ndarray) -> np.ndarray:
        """Weights (3, time, 2 wave): `clocks[i] @ pattern` is field i at every time and point."""
        angle = self.frequency[:, None] * days[:, None] + self.phase[:, None]
        return np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)

    def patterns(self, lat: np.ndarray, lon: np.ndarray) -> list[np.ndarray]:
        """The waves and their slopes per radian to the east and north, each (2 wave, point)."""
        parallels, which = np.unique(lat * RADIAN, return_inverse=True)
        m, h, k = self.zonal[:, None], self.radial[:, None], self.axial[:, None]
        sine, cosine = np.sin(parallels), np.cos(parallels)
        value, above = jv(m, h * cosine), jv(m + 1, h * cosine)
        east = m * value / cosine
        north = 1j * k * cosine * value - sine * (east - h * above)
        turn = self.amplitude[:, None] * np.exp(1j * (m * lon * RADIAN + k * sine[which]))
        waves = (part[:, which] * turn for part in (value, 1j * east, north))
        return [np.concatenate([wave.real, wave.imag]) for wave in waves]
