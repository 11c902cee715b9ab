"""Make small studies drop limits, as only large ones do by themselves."""

from collections import defaultdict

import numpy as np

from ccopf_agents.problem import limit_rows
from ccopf_agents.solvers import path


def drop_eagerly(monkeypatch):
    """Every limit with room goes. The result will count how often each party switched each one."""
    monkeypatch.setattr(limit_rows, "pays_to_drop", lambda _: True)
    monkeypatch.setattr(path, "_FADING", 1e30)
    counts, switch = defaultdict(int), limit_rows.LimitRows.switch

    def counted(self, switched):
        counts[self] += switched.astype(np.int64)
        return switch(self, switched)

    monkeypatch.setattr(limit_rows.LimitRows, "switch", counted)
    return counts
