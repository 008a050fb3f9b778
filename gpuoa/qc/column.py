"""What a good sounding looks like, as a Gaussian model of its heights and temperatures.

A sounding's state is (..., 2 level): its heights, then its virtual temperatures, less a reference
profile. It should meet two kinds of condition, each within a standard deviation. Hu's (1977)
residual of a layer, δ = Δz − (R/2g)(Tv₁ + Tv₂) ln(p₁/p₂), is near 0; and the lapse rates are
ordinary and like their neighbours. Gaps, and the size of an error, follow by least squares.
"""

from dataclasses import dataclass

import numpy as np

from gpuoa.earth.sphere import GRAVITY
from gpuoa.earth.thermodynamics import GAS_CONSTANT, KAPPA, specific_humidity, virtual_temperature
from gpuoa.qc.profiles import bounded, filled
from gpuoa_backends import Array, Backend, inverse, like, namespace

# By hPa: the mean of dT/d(−ln p) over all climates, and its standard deviation, in K.
_LAPSE = np.array(
    [(1000, -30, 28), (850, -30, 22), (600, -42, 12), (400, -48, 13), (280, -35, 26),
     (200, -18, 28), (120, -10, 22), (70, 5, 18), (10, 8, 14), (1, 15, 16)]
)  # fmt: skip
_LAPSE_MEMORY = 0.3  # the depth in ln p over which lapse rates stay alike
_GROUND_HPA = 600  # stations, and so ground inversions, are found down from here
_VAGUE = 1e4, 200.0  # m and K: all that is known of a sounding with no values


@dataclass(frozen=True)
class Column:
    """The model on some levels, on one device."""

    levels: np.ndarray  # hPa, on the host
    reference: Array  # (2 level,)
    thickness: Array  # (layer, 2 level): δ of each layer from the state
    warming: Array  # (layer, 2 level): the rise of temperature through each layer
    whitening: Array  # (layer, layer): makes standardised lapse rates independent
    vague: Array  # (2 level, 2 level)
    depth: Array  # (layer,), in ln p
    rounding: Array  # (layer,): the error in m of a reported thickness
    lapse_spread: Array  # (layer,), K
    low: Array  # (layer,): 1 where the ground may be near

    @classmethod
    def on(cls, levels: np.ndarray, backend: Backend) -> "Column":
        x, size = np.log(1000 / levels), levels.size
        depth, middle = np.diff(x), (x[1:] + x[:-1]) / 2
        fine = np.linspace(-0.2, 12, 1221)
        rate, spread = (np.interp(fine, np.log(1000 / _LAPSE[:, 0]), one) for one in _LAPSE.T[1:])
        t = 294 + np.interp(x, fine, np.cumsum(rate) * 0.01)
        half = GAS_CONSTANT / (2 * GRAVITY) * depth
        z = 100 + 7700 * x[0] + np.cumsum([0, *(half * (t[1:] + t[:-1]))])
        rise = np.diff(np.eye(size), axis=0)
        alike = np.exp(-np.abs(middle[:, None] - middle) / _LAPSE_MEMORY)
        arrays = (
            np.concatenate([z, t]),
            np.hstack([rise, -half[:, None] * np.abs(rise)]),
            np.hstack([0 * rise, rise]),
            np.linalg.inv(np.linalg.cholesky(0.8 * alike + 0.2 * np.eye(size - 1))),
            np.diag(np.repeat(_VAGUE, size) ** -2.0),
            depth,
            np.where(levels[1:] <= 500, 4.5, 1.5),  # from 500 hPa up, heights come in decametres
            np.hypot(np.interp(middle, fine, spread) * depth, 1.5),
            (levels[:-1] >= _GROUND_HPA).astype(float),
        )
        return cls(levels, *(backend.asarray(array) for array in arrays))

    def moisture(self, t: Array, td: Array) -> Array:
        """Tv − T. It rests on the dew point alone, if there is one, since T may be wrong."""
        xp = namespace(t)
        damp = int((self.levels > 250).sum())  # higher up it is under 0.1 K
        pressure = like(self.levels[:damp], t)
        guess = filled(xp.where(xp.isnan(td), t - 8, td)[..., :damp], 200.0)
        q = xp.minimum(specific_humidity(guess, pressure + 1), 0.027 * (pressure / 1000) ** 2)
        return xp.concat(
            [virtual_temperature(guess, q) - guess, xp.zeros_like(t[..., damp:])], axis=-1
        )

    def state(self, z: Array, t: Array, moisture: Array) -> Array:
        return namespace(z).concat([z, t + moisture], axis=-1) - self.reference

    def halves(self, state: Array) -> tuple[Array, Array]:
        """The part for heights and the part for temperatures."""
        return state[..., : self.levels.size], state[..., self.levels.size :]

    def instability(self, whole: Array) -> Array:
        """K by which the top of each layer is colder than air lifted dry from its bottom."""
        t = self.halves(whole + self.reference)[1]
        return t[..., :-1] * namespace(t).exp(-KAPPA * self.depth) - t[..., 1:]

    def spreads(self, whole: Array, present: Array) -> tuple[Array, Array]:
        """Standard deviations of each layer's δ and rise of temperature, for states with no gaps.

        The more stable a layer, the further its mean temperature can lie from that of its ends:
        so a tropopause or an inversion inside it widens its tolerance.
        """
        xp = namespace(whole)
        stability = xp.minimum(xp.abs(self.instability(whole)), 15 + 50 * self.depth)
        t = self.halves(whole + self.reference)[1]
        inversion = self.low * bounded(t[..., 1:] - t[..., :-1], 0, 25)
        # Heights under the ground are extrapolated, each country in its own way.
        unseen = self.low * xp.astype(~self.halves(present)[1][..., :-1], whole.dtype)
        kelvin = 0.6**2 + (2.5 * self.depth**2) ** 2 + (0.065 * stability + 0.1 * inversion) ** 2
        metres = (GAS_CONSTANT / GRAVITY * self.depth) ** 2 * (kelvin + 4**2 * unseen)
        lapse = self.lapse_spread**2 + (0.4 * inversion) ** 2
        return xp.sqrt(metres + self.rounding**2), xp.sqrt(lapse)

    def precision(self, whole: Array, present: Array) -> Array:
        """The inverse covariance (..., 2 level, 2 level) of states like these."""
        xp = namespace(whole)
        thickness, lapse = self.spreads(whole, present)
        conditions = xp.concat(
            [
                self.thickness / thickness[..., None],
                self.whitening @ (self.warming / lapse[..., None]),
            ],
            axis=-2,
        )
        return xp.matrix_transpose(conditions) @ conditions + self.vague

    def completion(self, present: Array) -> tuple[Array, Array]:
        """For patterns of gaps: matrices that fill a state with 0 in its gaps, and their errors."""
        xp = namespace(present)
        typical = xp.zeros_like(present, dtype=self.reference.dtype)
        precision = self.precision(typical, present)
        covariance = inverse_within(precision, ~present)
        identity = like(np.eye(present.shape[-1]), typical)
        return identity - covariance @ precision, xp.sqrt(xp.linalg.diagonal(covariance))


def inverse_within(matrices: Array, chosen: Array) -> Array:
    """The inverse of the chosen rows and columns (..., n), with zeros in the others."""
    xp = namespace(matrices)
    both = chosen[..., :, None] & chosen[..., None, :]
    identity = like(np.eye(chosen.shape[-1]), matrices)
    return xp.where(both, inverse(xp.where(both, matrices, identity)), 0.0)


def times_vector(matrices: Array, vectors: Array) -> Array:
    """A batch of matrix-vector products."""
    return (matrices @ vectors[..., None])[..., 0]
