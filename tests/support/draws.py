"""Random studies of which the reference has judged whether they are feasible.

So a solver that calls every grid infeasible passes no test on them.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import pytest

from ccopf_agents.study.study import SplitStudy
from tests import reference

_MOST_DRAWS = 20
_NEXT_SEED = 10_000


class Draw(NamedTuple):
    study: SplitStudy
    optimum: reference.Optimum | None
    """The reference's. Under a mixture it has proportional shares, so it is only a bound."""


def seeds(quick, all_told):
    """Those that are not `quick` are left to the slow tests."""
    return [n if n in quick else pytest.param(n, marks=pytest.mark.slow) for n in range(all_told)]


@cache
def draws(make, seed, **kind):
    """The study that `make` gives for `seed`, and then further ones until one is feasible."""
    found = []
    for count in range(_MOST_DRAWS):
        judged = study = make(seed + count * _NEXT_SEED, **kind)
        if not kind.get("gaussian"):
            federation = replace(study.federation, participation="proportional")
            judged = replace(study, federation=federation)
        found.append(Draw(study, reference.solve(judged)))
        if found[-1].optimum:
            return tuple(found)
    raise AssertionError(f"None of {_MOST_DRAWS} random studies is feasible.")


def feasible(make, seed, **kind):
    return draws(make, seed, **kind)[-1]
