"""Make small studies drop limits, as only large ones do by themselves."""

from collections import defaultdict

import numpy as np

from ccopf_agents.problem.limits import refiner
from ccopf_agents.solvers import path


def drop_eagerly(monkeypatch):
    """Every limit with room goes. The result will count how often each party switched each one."""
    monkeypatch.setattr(refiner, "pays_to_drop", lambda _: True)
    monkeypatch.setattr(path, "_FADING", 1e30)
    counts, switch = defaultdict(int), refiner.LimitRefiner._switch

    def counted(self, switched):
        counts[self] += switched.astype(np.int64)
        return switch(self, switched)

    monkeypatch.setattr(refiner.LimitRefiner, "_switch", counted)
    return counts
