"""Wind farms and their forecast error, which every ISO knows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf_agents.model.arrays import Floats, Ints

_NEWTON_STEPS = 12
_BISECTIONS = 56


def mixture_quantile(
    weights: Floats, means: Floats, deviations: Floats, probability: float
) -> Floats:
    """The quantiles of many one-dimensional mixtures. The first axis is the component."""
    from scipy.special import ndtr, ndtri

    shape, score = means.shape[1:], ndtri(probability)
    weights, means, deviations = (
        np.broadcast_to(array, means.shape).reshape(len(means), -1)
        for array in (weights, means, np.maximum(deviations, 1e-100))
    )
    # The mixture's quantile lies between those of its components.
    own_quantiles = means + deviations * score
    low, high = own_quantiles.min(axis=0), own_quantiles.max(axis=0)
    found = (weights * own_quantiles).sum(axis=0).clip(low, high)
    size = np.maximum(-low, high)
    left = np.flatnonzero(high - low > 1e-15 * size)
    for step in range(_NEWTON_STEPS + _BISECTIONS):
        if not len(left):
            break
        guess, weight, deviation = found[left], weights[:, left], deviations[:, left]
        scores = ((guess - means[:, left]) / deviation).clip(-40, 40)
        reached = ndtri((weight * ndtr(scores)).sum(axis=0))
        lower = low[left] = np.where(reached < score, guess, low[left])
        upper = high[left] = np.where(reached < score, high[left], guess)
        # Newton's method on the normal score, which is a straight line for one Gaussian.
        with np.errstate(all="ignore"):
            slope = (weight / deviation * np.exp((reached**2 - scores**2) / 2)).sum(axis=0)
            newton = guess + (score - reached) / slope
        is_exact = np.abs(reached - score) < 1e-13
        is_inside = (lower < newton) & (newton < upper) & (step < _NEWTON_STEPS)
        found[left] = np.where(is_exact, guess, np.where(is_inside, newton, (lower + upper) / 2))
        left = left[~is_exact & (upper - lower > 1e-15 * size[left])]
    return np.asarray(found.reshape(shape))


@dataclass(frozen=True, eq=False)
class Mixture:
    """A Gaussian mixture over all farms' errors, per unit of capacity."""

    weights: Floats
    means: Floats
    """Component × farm."""
    covariances: Floats
    """Component × farm × farm."""

    def quantile(self, directions: Floats, probability: float) -> Floats:
        """The quantile of `direction · error` for each row of `directions`: P⁻¹_Ω in the paper."""
        if not directions.size:
            return np.zeros(len(directions))
        means = self.means @ directions.T
        variances = ((directions @ self.covariances) * directions).sum(axis=2)
        deviations = np.sqrt(np.maximum(variances, 0.0))
        return mixture_quantile(self.weights[:, None], means, deviations, probability)

    def band(self, directions: Floats, risk: float) -> tuple[Floats, Floats]:
        """The values that `direction · error` stays above, and below, but for `risk` each."""
        return self.quantile(directions, risk), -self.quantile(-directions, risk)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` × farm errors."""
        errors = rng.standard_normal((count, self.means.shape[1]))
        component = rng.choice(len(self.weights), size=count, p=self.weights / self.weights.sum())
        for k, (mean, covariance) in enumerate(zip(self.means, self.covariances, strict=True)):
            values, vectors = np.linalg.eigh(covariance)
            root = vectors * np.sqrt(np.maximum(values, 0))
            errors[component == k] = mean + errors[component == k] @ root.T
        return errors


@dataclass(frozen=True, eq=False)
class WindError:
    """One mixture for the whole horizon, one for each period, or one for each forecast level."""

    mixtures: tuple[Mixture, ...]
    up_to: tuple[float, ...] | None = None
    """By level: the highest level at which each mixture applies, rising."""

    def index_at(self, levels: Floats) -> Ints:
        """Which mixture applies in each period, given the periods' levels."""
        if self.up_to is not None:
            return np.minimum(np.searchsorted(self.up_to, levels), len(self.up_to) - 1)
        return np.arange(len(levels)) * (len(self.mixtures) > 1)


@dataclass(frozen=True, eq=False)
class Wind:
    """Farm i gives capacity_mw·(forecast + error) MW. Where a farm stands is private."""

    names: tuple[str, ...]
    capacity_mw: Floats
    power_factor: Floats
    forecast: Floats
    """Farm × period, per unit of capacity."""
    error: WindError

    @classmethod
    def none(cls, periods: int) -> Wind:
        error = WindError((Mixture(np.ones(1), np.zeros((1, 0)), np.zeros((1, 0, 0))),))
        return cls((), np.zeros(0), np.zeros(0), np.zeros((0, periods)), error)

    @property
    def mvar_per_mw(self) -> Floats:
        return np.tan(np.arccos(self.power_factor))

    @property
    def forecast_mw(self) -> Floats:
        """All farms together, per period."""
        return np.asarray(self.capacity_mw @ self.forecast)

    @cached_property
    def mixture_of_period(self) -> Ints:
        """A period's level is the total forecast over the total capacity."""
        return self.error.index_at(self.forecast_mw / (self.capacity_mw.sum() or 1.0))

    @property
    def total_variance(self) -> Floats:
        """Of all farms' error together, in MW², per period."""
        variances = []
        for mixture in self.error.mixtures:
            means_mw = mixture.means @ self.capacity_mw
            spread = (means_mw - mixture.weights @ means_mw) ** 2
            within = mixture.covariances @ self.capacity_mw @ self.capacity_mw
            variances.append(mixture.weights @ (within + spread))
        return np.asarray(np.maximum(variances, 0.0)[self.mixture_of_period])

    def mixtures_in_use(self) -> Iterator[tuple[Mixture, Ints]]:
        """Each mixture that applies, with the indices of its periods."""
        for index in np.unique(self.mixture_of_period).tolist():
            yield self.error.mixtures[index], np.flatnonzero(self.mixture_of_period == index)

    def band(self, directions: Floats, risk: float) -> tuple[Floats, Floats]:
        """`Mixture.band` for each row of `directions`, as row × period."""
        low, high = np.empty((2, len(directions), self.forecast.shape[1]))
        for mixture, periods in self.mixtures_in_use():
            low[:, periods], high[:, periods] = np.array(mixture.band(directions, risk))[..., None]
        return low, high

    def total_error_band_mw(self, risk: float) -> tuple[Floats, Floats]:
        """The low and high quantile of all farms' error together, per period."""
        low, high = self.band(self.capacity_mw[None, :], risk)
        return low[0], high[0]
