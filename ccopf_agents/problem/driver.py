"""The one loop around a solver. At each of its pauses, refiners may change the program."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Arrays, Floats
from ccopf_agents.problem.program import Draft
from ccopf_agents.solvers.pool import Total
from ccopf_agents.solvers.subproblem import Point, Solver, Stop, Subproblem


class Revision(NamedTuple):
    """A refiner's answer if the program must be built again."""

    cold_weight: float | None = None
    """As `Solver.load` takes it."""


COLD = Revision(1.0)


class Refiner[P: Subproblem]:
    """Holds what the party has learned about one part of the problem that starts out simplified.

    All parties call each method together, and get the same answer. At a rough or an optimal point,
    all refiners `look`, then `vote`, and then `refine`.
    """

    wanted_error = np.inf
    """No refiner is asked at a rough point with a larger error than this."""

    def extend(self, draft: Draft) -> None:
        """Add its variables, rows and costs as they now stand. This sends nothing."""

    def look(self, point: Point[P]) -> None:
        """Learn from the point what other refiners rely on."""

    def vote(self, point: Point[P]) -> Arrays:
        """Named flags for the changes that this party wants. One message carries all refiners'."""
        return {}

    def refine(self, point: Point[P], votes: Arrays) -> Revision | None:
        """`votes` has the flags that any party raised."""
        return None

    def relieve(self, point: Point[P]) -> Revision | None:
        """Prices are rising steeply, far from any optimum. The first refiner to help wins."""
        return None

    def reconsider(self, point: Point[P]) -> Revision | None:
        """The solve is about to end, optimal or infeasible. The first refiner to object wins."""
        return None


def drive[P: Subproblem](
    solver: Solver[P], build: Callable[[], P], refiners: Sequence[Refiner[P]], total: Total
) -> tuple[Point[P], Floats]:
    """The last point, and each coupling row's overrun. These are all 0 at an optimum."""
    solver.load(build())
    while True:
        point = solver.advance()
        if revision := _review(point, refiners, total):
            solver.load(build(), revision.cold_weight)
        elif point.stop is Stop.OPTIMAL:
            return point, np.zeros_like(point.y)
        elif point.stop is Stop.INFEASIBLE and (broken := solver.least_infeasible()):
            return broken


def _review[P: Subproblem](
    point: Point[P], refiners: Sequence[Refiner[P]], total: Total
) -> Revision | None:
    if point.stop is Stop.SCARCE:
        return next(filter(None, (refiner.relieve(point) for refiner in refiners)), None)
    if point.stop is Stop.ROUGH and point.error > min(r.wanted_error for r in refiners):
        return None
    # More constraints could not mend a broken one.
    if point.stop is not Stop.INFEASIBLE:
        for refiner in refiners:
            refiner.look(point)
        votes = total("violations", {k: v for r in refiners for k, v in r.vote(point).items()})
        if revisions := [revision for r in refiners if (revision := r.refine(point, votes))]:
            return COLD if COLD in revisions else revisions[0]
    if point.stop is Stop.ROUGH:
        return None
    return next(filter(None, (refiner.reconsider(point) for refiner in refiners)), None)
