"""How far wind errors move the network's values: the margins of the chance constraints."""

import numpy as np

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.wind import Wind, mixture_quantile


class Margins:
    """Value i moves by `by_farm[i] · error − answer · e`, where e is the total error in MW.

    `answer` is how much the value moves per MW that the units give in their shares. Arrays of
    moments are component × mixture × value. A `by_farm` that differs by period has that axis first.
    """

    def __init__(self, by_farm: Floats, wind: Wind, risk: float) -> None:
        self._wind, self._risk, self._count = wind, risk, by_farm.shape[-2]
        mixtures, capacity_mw = wind.error.mixtures, wind.capacity_mw
        self._mixture_of = wind.mixture_of_period
        if by_farm.ndim == 3:
            mixtures = tuple(mixtures[n] for n in self._mixture_of)
            self._mixture_of = np.arange(len(mixtures))
        by_farm = np.broadcast_to(by_farm, (len(mixtures), *by_farm.shape[-2:]))
        shape = max(len(m.weights) for m in mixtures), len(mixtures)
        self._weights, self._total_mean, self._total_variance = np.zeros((3, *shape))
        self._mean, self._variance, self._covariance = np.zeros((3, *shape, self._count))
        self._steadiest = np.zeros((len(mixtures), self._count))
        for n, (mixture, effect) in enumerate(zip(mixtures, by_farm, strict=True)):
            # A mixture with fewer components repeats them, with no weight.
            k = np.arange(shape[0]) % len(mixture.weights)
            means, covariances = mixture.means[k], mixture.covariances[k]
            weights = self._weights[:, n] = np.where(
                k == np.arange(shape[0]), mixture.weights[k], 0
            )
            self._total_mean[:, n] = means @ capacity_mw
            self._total_variance[:, n] = np.maximum(covariances @ capacity_mw @ capacity_mw, 0.0)
            # Moments about the answer that leaves least keep their digits where that is nothing.
            apart = means - weights @ means
            with_total = weights @ (covariances + apart[:, :, None] * apart[:, None]).dot(
                capacity_mw
            )
            self._steadiest[n] = effect @ with_total / max(float(capacity_mw @ with_total), 1e-200)
            left = effect - np.outer(self._steadiest[n], capacity_mw)
            self._mean[:, n] = means @ left.T
            self._variance[:, n] = np.maximum(((left @ covariances) * left).sum(axis=2), 0.0)
            self._covariance[:, n] = covariances @ capacity_mw @ left.T

    def toward(self, sign: Floats, value: Ints, period: Ints, answer: Floats) -> Floats:
        """What `sign` times the move stays below, but for the risk. The arguments broadcast."""
        weights, means, deviations = self._components(sign, value, period, answer)
        return -mixture_quantile(weights, -means, deviations, self._risk)

    def at_most(self, sign: Floats, value: Ints, period: Ints, answer: Floats) -> Floats:
        """A bound on `toward` that takes no search: the largest margin of any component."""
        from scipy.special import ndtri

        _, means, deviations = self._components(sign, value, period, answer)
        return np.asarray((means - ndtri(self._risk) * deviations).max(axis=0))

    def band(self, answers: Floats | None) -> tuple[Floats, Floats]:
        """The lowest and the highest move, but for the risk each, as value × period."""
        of_period = self._mixture_of
        if not self._wind.names:
            return np.zeros((self._count, len(of_period))), np.zeros((self._count, len(of_period)))
        period = again = np.arange(len(of_period))
        if answers is None:
            _, period, again = np.unique(of_period, return_index=True, return_inverse=True)
            answers = np.zeros((1, 1))
        sign = np.array([-1.0, 1.0])[:, None, None]
        down, up = self.toward(sign, np.arange(self._count)[:, None], period, answers)[..., again]
        return -down, up

    def with_derivatives(
        self, sign: Floats, value: Ints, period: Ints, answer: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """`toward`, and its first and second derivative in the answer."""
        value, period = _spread(value, period, over=(sign, answer))
        weights, means, deviations = self._components(sign, value, period, answer)
        margin = -mixture_quantile(weights, -means, deviations, self._risk)
        mixture = self._mixture_of[period]
        deviations, total_variance = np.maximum(deviations, 1e-9), self._total_variance[:, mixture]
        beyond = answer - self._steadiest[mixture, value]
        widening = (beyond * total_variance - self._covariance[:, mixture, value]) / deviations
        # Each component counts by its density at the quantile.
        scores = (margin - means) / deviations
        density = weights / deviations * np.exp(((scores**2).min(axis=0) - scores**2) / 2)
        density /= np.maximum(density.sum(axis=0), 1e-300)
        own_slopes = scores * widening - sign * self._total_mean[:, mixture]
        slope = (density * own_slopes).sum(axis=0)
        drift = slope - own_slopes
        bends = scores * (drift**2 + total_variance - widening**2) + 2 * drift * widening
        return margin, slope, (density * bends / deviations).sum(axis=0)

    def tip(self, value: Ints, period: Ints) -> tuple[Floats, Floats, Floats]:
        """The steadiest answer, and the standard deviations of the move then and of e."""
        mixture = self._mixture_of[period]
        weights = self._weights[:, mixture]

        def deviation(means: Floats, variances: Floats) -> Floats:
            apart = means - (weights * means).sum(axis=0)
            return np.asarray(np.sqrt((weights * (variances + apart**2)).sum(axis=0)))

        return (
            self._steadiest[mixture, value],
            deviation(self._mean[:, mixture, value], self._variance[:, mixture, value]),
            deviation(self._total_mean[:, mixture], self._total_variance[:, mixture]),
        )

    def _components(
        self, sign: Floats, value: Ints, period: Ints, answer: Floats
    ) -> tuple[Floats, Floats, Floats]:
        value, period = _spread(value, period, over=(sign, answer))
        mixture = self._mixture_of[period]
        beyond = answer - self._steadiest[mixture, value]
        means = sign * (self._mean[:, mixture, value] - beyond * self._total_mean[:, mixture])
        variances = self._variance[:, mixture, value] + beyond * (
            beyond * self._total_variance[:, mixture] - 2 * self._covariance[:, mixture, value]
        )
        return self._weights[:, mixture], means, np.sqrt(np.maximum(variances, 0.0))


def _spread(*indices: Ints, over: tuple[Floats, ...]) -> list[Ints]:
    """In the shape of all the arrays together, so that what they pick lines up by component."""
    shape = np.broadcast_shapes(*map(np.shape, (*indices, *over)))
    return [np.broadcast_to(index, shape) for index in indices]
