"""audit.json: what each audited view recovered and learned."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from ccopf_agents.formats.private_files import write_private
from ccopf_agents.run_folder.layout import AUDIT

_FORMAT, _VERSION = "ccopf-audit", 2

Kind = Literal["costs", "curvatures", "capacities", "ramps", "dispatch", "loads", "network"]
Outcome = Literal[
    "recovered",
    "partly recovered",
    "not recovered by these methods",
    "not tried",
    "nothing to recover",
    "not scored",
]
FAILING_KINDS: tuple[Kind, ...] = ("costs", "curvatures", "capacities", "dispatch", "loads")
AS_SENT = "read as sent"
"""The method of what needs no working out."""
NO_PROOF = "What these methods did not recover, others might: an audit cannot prove secrecy."


class NotTried(str):
    """The text that stands in place of a method where none applies."""


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One kind of data. Its items are the other ISOs' units, loads or lines."""

    kind: Kind
    seen_by: tuple[str, ...]
    outcome: Outcome
    claimed: int
    """How many items the reconstruction put forward, right or wrong."""
    recovered: int | None = None
    """How many it got right; None with no truth to score against."""
    total: int | None = None
    error: float | None = None
    """The largest relative error among the recovered items; if there is none, the nearest miss."""
    exposed: tuple[str, ...] = ()
    """The ISOs of which more than half the items were recovered."""
    method: str
    floor: int | None = None
    """For curvatures: how many the final results alone give, which no protocol can hide."""
    chance: int | None = None
    """For curvatures: how many the other claims hit by luck, at most, when set off on purpose."""

    def __post_init__(self) -> None:
        # A file of version 1 had no outcome for this, and says it only in the method's words.
        if self.outcome == "not recovered by these methods" and self.method.startswith("not tried"):
            object.__setattr__(self, "outcome", "not tried")


@dataclass(frozen=True)
class Learned:
    """An aggregate or a by-product: less than a kind of data, but more than nothing."""

    quantity: str
    method: str
    count: int
    """How many numbers."""
    error: float | None = None
    """Relative to the truth; None if it was read as sent, or there is no truth to compare."""


@dataclass(frozen=True)
class Hiding:
    """How closely `observers` can estimate what `target` added to a PP-AAC sum of demand."""

    target: str
    observers: tuple[str, ...]
    sees_all_inputs: bool
    """Whether the observers also hear everything that the target hears."""
    error_mw: float
    """Root mean square over the periods."""
    contribution_mw: float
    """The size of what was to be hidden, likewise."""
    method: str


@dataclass(frozen=True)
class ViewAudit:
    """One ISO, or a coalition."""

    names: tuple[str, ...]
    has_root: bool
    """Whether the totals of `secure-sum` open in this view."""
    findings: tuple[Finding, ...]
    learned: tuple[Learned, ...]
    roles: tuple[str, ...] = ()
    """Its parts in solving the blinded Newton system, such as "solver"."""


@dataclass(frozen=True, kw_only=True)
class Audit:
    name: str
    protocol: str
    run_id: str | None
    scored: bool
    """False if the other ISOs' folders are not there to compare with."""
    leaked: bool
    """Whether most of some other ISO's items of one of the `FAILING_KINDS` were recovered."""
    findings: tuple[Finding, ...]
    """For each kind, the worst of all views."""
    views: tuple[ViewAudit, ...]
    hiding: tuple[Hiding, ...]
    notes: tuple[str, ...]
    with_map: bool = False
    """Whether the views also knew all networks, and the buses of all units."""

    def as_json(self) -> str:
        outcomes = {finding.outcome for view in self.views for finding in view.findings}
        version = _VERSION if self.with_map or "not tried" in outcomes else 1
        return json.dumps({"format": _FORMAT, "format_version": version} | asdict(self), indent=2)


def write_audit(folder: Path, audit: Audit) -> None:
    write_private(folder / AUDIT, f"{audit.as_json()}\n".encode())


def read_audit(folder: Path) -> Audit | None:
    """The last audit of the run in `folder`, or None if there was none."""
    from ccopf_agents.formats.header import read_json

    path = folder / AUDIT
    return read_json(path, Audit, _FORMAT, _VERSION) if path.exists() else None
