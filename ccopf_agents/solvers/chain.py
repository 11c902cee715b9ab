"""Linear systems of values that are tied from each period to the next, solved in O(periods)."""

import numpy as np
from scipy.linalg.lapack import dpttrs

from ccopf_agents.model.arrays import Floats


class Chain:
    """The Hessian of ½ Σ own·z² + ½ Σ link·(z[t + 1] − z[t])², for many series z at once.

    `own` is period × series, and `links` has one row fewer. Nothing is subtracted: the weight of
    a binding link is so large that the usual recurrence would cancel every digit.
    """

    def __init__(self, own: Floats, links: Floats) -> None:
        # Forward and backward in one loop, since the calls take longer than their arithmetic.
        both_ways = (np.concatenate([part, part[::-1]], axis=1) for part in (own, links))
        held, series = _held_from_one_side(*both_ways), own.shape[1]
        self.from_others: Floats = held[:, :series] + held[::-1, series:]
        """The stiffness that all other periods give each one."""
        self.diagonal: Floats = 1 / (own + self.from_others)
        """Of the inverse."""
        pivots = own + held[:, :series]
        pivots[:-1] += links
        self.carry: Floats = np.zeros_like(own)
        """The inverse between s and a later t is carry[s] ⋯ carry[t − 1] · diagonal[t]."""
        self.carry[:-1] = links / pivots[:-1]
        self._factors = pivots.T.ravel(), -self.carry.T.ravel()[:-1]

    def solve(self, rhs: Floats) -> Floats:
        """`rhs` is flattened series by series."""
        if len(rhs) < 2:  # LAPACK's wrapper refuses an empty off-diagonal.
            return np.asarray(rhs / self._factors[0])
        return np.asarray(dpttrs(*self._factors, rhs)[0])


def _held_from_one_side(own: Floats, links: Floats) -> Floats:
    held = np.zeros_like(own)
    if links.any():
        for stiffness, link, before, after in zip(own, links, held, held[1:], strict=False):
            behind = stiffness + before
            np.divide(behind * link, behind + link, out=after)
    return held
