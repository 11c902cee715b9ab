"""The limits on angle differences that a study enforces."""

from dataclasses import replace

import numpy as np

from ccopf_agents.files.validation import listing
from ccopf_agents.files.yaml_file import Document
from ccopf_agents.model.region import Branches
from ccopf_agents.study.cases.tables import angle_bounds_deg
from ccopf_agents.study.schema import LimitsSection

_USUAL_DEG = 90
"""A case's limit beyond this is hardly meant to bind."""


def with_angle_limits(
    branches: Branches, limits: LimitsSection, document: Document, notes: list[str]
) -> Branches:
    """`branches` come with the case's bounds, and keep only those that are to be enforced."""
    bounds = np.array([branches.angle_min_deg, branches.angle_max_deg])
    if limits.angles == "none" and (np.abs(bounds) < _USUAL_DEG).any():
        notes.append(
            "The case's limits on angle differences are not enforced. `limits.angles: all` would "
            "enforce them."
        )
    for number, given in limits.angle_deg.items():
        bounds[:, branches.number == number] = angle_bounds_deg(np.array([given]))
    listed = limits.angles if isinstance(limits.angles, list) else []
    is_chosen = np.isin(branches.number, listed) | (limits.angles == "all")
    low, high = np.where(is_chosen, bounds, [[-np.inf], [np.inf]])
    for row in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf))[:1]:
        number = int(branches.number[row])
        place = ("angle_deg", number) if number in limits.angle_deg else ("angles",)
        raise document.error(
            ("limits", *place),
            f"branch {number} has the angle limits [{low[row]:g}, {high[row]:g}]. Give it "
            "[min, max] in `limits.angle_deg`, the lower first.",
        )
    branches = replace(branches, angle_min_deg=low, angle_max_deg=high)

    enforced = branches.number[branches.has_angle_limit]
    if limits.angles == "all" and not len(enforced):
        notes.append(
            "limits.angles has no effect: no branch has a limit on its angle difference. Give "
            "limits in `limits.angle_deg`."
        )
    if len(idle := np.setdiff1d(listed, enforced)):
        notes.append(
            f"limits.angles has no effect on branch {listing(idle.tolist())}: no angle limit, or "
            "out of service."
        )
    if len(idle := np.setdiff1d(list(limits.angle_deg), branches.number[is_chosen])):
        notes.append(
            f"limits.angle_deg is not enforced on branch {listing(idle.tolist())}: not in "
            "limits.angles, or out of service."
        )
    return branches
