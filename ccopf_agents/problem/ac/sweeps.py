"""Fixed-point iterations that all parties run together, with Anderson's acceleration.

Each column is an iteration of its own, and each party has some of its rows. The inner products
that the acceleration needs are sums over the parties.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Arrays, Bools, Floats, Ints
from ccopf_agents.solvers.pool import Pool

_MEMORY = 8
_MOST_SWEEPS = 120
_PATIENCE = 15
"""A column has failed if its update has not halved in this many sweeps."""
_ROUNDING = 300
"""A column that stalls within this many tolerances is as exact as rounding allows."""
_NOTHING = 1e-13
_LARGEST_UPDATE = 1e3
_LARGEST_ADDEND = 1e14
_FIRST_UNIT = 1e-4


class Accuracy(NamedTuple):
    """A column is done once its update meets any of these."""

    tolerance: float
    """As a part of the column itself."""
    reduction: float = 0.0
    """As a part of its first update."""
    absolute: float = _NOTHING


class _Verdict(IntEnum):
    GO_ON = 0
    DONE = 1
    FAILED = 2


def sweep(
    pool: Pool, start: Floats, update: Callable[[Floats, Ints], Floats], accuracy: Accuracy
) -> tuple[Floats, Bools]:
    """The fixed point, and which columns have none. `update` gets columns and their indices."""
    found, has_failed = start.copy(), np.zeros(start.shape[1], dtype=bool)
    columns, point, judge = np.arange(start.shape[1]), start, _Judge(accuracy)
    unit = np.full(len(columns), _FIRST_UNIT)
    updates: list[Floats] = []
    targets: list[Floats] = []
    while len(columns):
        latest = update(point, columns).clip(-_LARGEST_UPDATE, _LARGEST_UPDATE)
        updates, targets = [latest, *updates][:_MEMORY], [point + latest, *targets][:_MEMORY]
        # The unit follows the updates down, so that sums in fixed point keep their digits.
        products = np.array([_products(latest, earlier) for earlier in updates]) / unit**2
        addends = {
            "sweep_products": products.clip(-_LARGEST_ADDEND, _LARGEST_ADDEND),
            "sweep_sizes": _products(targets[0], targets[0]).clip(max=_LARGEST_ADDEND),
        }
        shapes = {"mixing": products.shape, "sweep_unit": unit.shape, "sweep_verdict": unit.shape}
        answer = pool.combine("sweep", addends, judge.decide, shapes)
        point = answer["mixing"][0] * targets[0]
        for weight, target in zip(answer["mixing"][1:], targets[1:], strict=True):
            point += weight * target
        unit, goes_on = answer["sweep_unit"], answer["sweep_verdict"] == _Verdict.GO_ON
        if not goes_on.all():
            found[:, columns[~goes_on]] = point[:, ~goes_on]
            has_failed[columns] = answer["sweep_verdict"] == _Verdict.FAILED
            columns, unit, point = columns[goes_on], unit[goes_on], point[:, goes_on]
            updates, targets = ([a[:, goes_on] for a in kept] for kept in (updates, targets))
    return found, has_failed


def _products(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", one, other))


class _Judge:
    """The side of the party that sees the totals. Its arrays have a row for each open column."""

    def __init__(self, accuracy: Accuracy) -> None:
        self._accuracy = accuracy
        self._gram = np.zeros((1, 0, 0))
        self._norms = np.zeros((1, 0))
        self._unit = np.full(1, _FIRST_UNIT)

    def decide(self, totals: Arrays) -> Arrays:
        products = (totals["sweep_products"] * self._unit**2).T
        count, memory = products.shape
        gram = np.empty((count, memory, memory))
        gram[:, 1:, 1:] = self._gram[:, : memory - 1, : memory - 1]
        gram[:, 0] = gram[:, :, 0] = products
        lengths = np.sqrt(gram.diagonal(axis1=1, axis2=2)).clip(_NOTHING / 1e3)
        cosines = (gram / lengths[:, :, None] / lengths[:, None]).clip(-1, 1)
        mixing = np.linalg.solve(cosines + 1e-9 * np.eye(memory), 1 / lengths[..., None])[..., 0]
        mixing /= lengths
        mixing = np.nan_to_num(mixing / mixing.sum(axis=1, keepdims=True)).clip(-1e4, 1e4)

        norm = lengths[:, 0]
        norms = np.column_stack([np.broadcast_to(self._norms, (count, self._norms.shape[1])), norm])
        tolerance = self._accuracy.tolerance * np.sqrt(totals["sweep_sizes"])
        tolerance += self._accuracy.absolute
        before = norms[:, :-_PATIENCE].min(axis=1, initial=np.inf)
        stalls = (norms[:, -_PATIENCE:].min(axis=1) > before / 2) | (len(norms.T) > _MOST_SWEEPS)
        stalls |= norm >= _LARGEST_UPDATE
        is_done = norm <= np.maximum(tolerance, self._accuracy.reduction * norms[:, 0].clip(max=1))
        is_done |= stalls & (norm <= np.minimum(_ROUNDING * tolerance, 1e-4))
        verdict = np.select([is_done, stalls], [_Verdict.DONE, _Verdict.FAILED], _Verdict.GO_ON)

        unit, goes_on = 2.0 ** np.ceil(np.log2(norm)), verdict == _Verdict.GO_ON
        self._gram, self._norms, self._unit = gram[goes_on], norms[goes_on], unit[goes_on]
        return {"mixing": mixing.T, "sweep_unit": unit, "sweep_verdict": verdict.astype(float)}
