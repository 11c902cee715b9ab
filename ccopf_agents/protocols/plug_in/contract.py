"""What a plug-in declares, how it talks, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import ArrayLike, NDArray

from ccopf_agents.model.arrays import Floats
from ccopf_agents.protocols.plug_in.data import Federation, Region

Feature = Literal["wind", "dlpf", "angle_limits"]


class Channel(ABC):
    """One ISO's way to the others. Each message is logged, and between hosts it is encrypted."""

    @property
    @abstractmethod
    def neighbours(self) -> tuple[str, ...]:
        """The ISOs that it has a link to."""

    @abstractmethod
    def send(self, neighbour: str, arrays: Mapping[str, ArrayLike]) -> None:
        """Returns at once. Numbers go as float64, but for numpy's int64, uint64 and uint8."""

    @abstractmethod
    def receive(
        self, neighbour: str, shapes: Mapping[str, tuple[int | None, ...]], dtype: str = "float64"
    ) -> Mapping[str, NDArray[Any]]:
        """Waits for its next message, which must hold just these arrays. None is any length."""

    @abstractmethod
    def total(self, addends: Mapping[str, ArrayLike]) -> Mapping[str, Floats]:
        """The sums over all ISOs, by a secure sum. All call this, with no message left unread."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """One ISO's answer. Rows follow its region's tables, and columns are periods."""

    dispatch_mw: Floats
    """Generator × period."""
    price: Floats
    """Bus × period, in $/MWh."""
    angle_deg: Floats | None = None
    """Its own buses and then `far_buses`, × period. Used under `dc` without wind.

    Otherwise the ISOs solve the power flow together, which discloses their boundary equivalents.
    """
    shadow_price: Floats | None = None
    """Branch × period: the $/h saved by 1 MW more of `limit_mw`."""
    statistics: Mapping[str, int] = field(default_factory=dict)
    """Counts for the summary and the report, the same at every ISO."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PlugIn:
    """What an entry point in the group `ccopf_agents.protocols` refers to."""

    run: Callable[[Region, Federation, Channel], Solution]
    """Called once in each ISO's process."""
    arrays: Mapping[str, str]
    """The name of each array that it sends or adds up → what that means."""
    options: Mapping[str, float] = field(default_factory=dict)
    """The keys that it takes in a study's `protocol_options`, with their defaults."""
    handles: Collection[Feature] = ()
    """What it models beyond generators on a DC network. Any other study is refused."""
