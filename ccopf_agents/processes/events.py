"""What is reported while a run goes on. No event carries protocol data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # It brings in numpy, and commands must first choose the number of threads.
    from ccopf_agents.run_folder.summary import Summary


@dataclass(frozen=True)
class Started:
    iso: str
    pid: int


@dataclass(frozen=True)
class Waiting:
    iso: str
    members: tuple[str, ...]
    """Those not heard of yet."""


@dataclass(frozen=True)
class Refused:
    iso: str
    reason: str


@dataclass(frozen=True)
class StepBegun:
    iso: str
    step: str
    time: float
    """Seconds since the epoch."""


@dataclass(frozen=True)
class Ended:
    iso: str
    summary: Summary


@dataclass(frozen=True)
class Died:
    """The process ended without a summary."""

    iso: str
    exit_code: int
    """Negative for a signal."""


Event = Started | Waiting | Refused | StepBegun | Ended | Died
Listener = Callable[[Event], None]
