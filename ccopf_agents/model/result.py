"""What one ISO ends a run with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ccopf_agents.model.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class LimitedValues:
    """The values of a family of limits in its unit, element × period, with the limits' state."""

    value: Floats
    """With the wind at its forecast."""
    low: Floats
    """Wind errors take the value below this with probability `risk.state`."""
    high: Floats
    """Wind errors take the value above this with probability `risk.state`."""
    margin: Floats
    """Room between that band and the nearer limit; NaN where no limit is enforced."""
    shadow_price: Floats
    """$/h saved per unit of wider limit; NaN where this ISO does not enforce a limit."""


@dataclass(frozen=True, eq=False)
class Reserves:
    """Generator × period: each unit's answer to the total wind error."""

    share: Floats
    """α. Over all ISOs the shares of a period add up to 1."""
    up_mw: Floats
    """The room that it keeps below its upper limit."""
    down_mw: Floats


class Schedule(NamedTuple):
    """What a region's devices do. The fields are those of `RegionResult`."""

    dispatch_mw: Floats
    reserves: Reserves | None
    devices: Mapping[str, Mapping[str, Floats]]
    commitment: Bools | None = None


@dataclass(frozen=True, eq=False)
class RegionResult:
    """Rows follow the order of the region's own tables; columns are periods."""

    objective: float
    """The whole federation's cost in $."""
    own_cost: float
    dispatch_mw: Floats
    energy_price: Floats
    """$/MWh per period: the price at the reference bus."""
    congestion_price: Floats
    """$/MWh per bus and period. The bus's price is this, the energy price and `loss_price`."""
    limits: Mapping[str, LimitedValues]
    """By the key of each family that the region has."""
    statistics: Mapping[str, int] = field(default_factory=dict)
    """Counts that describe the solve, such as `newton_steps`."""
    convergence: tuple[float, ...] = ()
    """The relative error before each Newton step and at the end; empty for other solvers."""
    reserves: Reserves | None = None
    """None unless units answer the wind error."""
    devices: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """For each of the region's kinds of device, its `result_columns` as element × period."""
    loss_price: Floats | None = None
    """$/MWh per bus and period: the price of marginal losses. This and the next need `ac`."""
    arriving_mw: Floats | None = None
    """Branch × period: what arrives at the to-bus. `flows.value` less this is the branch's loss."""
    losses_mw: Floats | None = None
    """Per period: the losses of the region's branches, with half of each tie line's."""
    commitment: Bools | None = None
    """Generator × period: which are on. None unless the study has `commitment`."""
    lower_bound: float | None = None
    """On `objective` under any other commitment. This and the next need an optimised one."""
    bound_is_proven: bool | None = None

    @classmethod
    def of(
        cls, schedule: Schedule, limited: Mapping[str, LimitedValues], **rest: Any
    ) -> RegionResult:
        return cls(**schedule._asdict(), limits=limited, **rest)

    @property
    def flows(self) -> LimitedValues:
        """Under `ac` the margin is that of the tighter end, and the shadow price is for both."""
        return self.limits["flows"]

    @property
    def voltages(self) -> LimitedValues | None:
        """None under `dc`."""
        return self.limits.get("voltages")

    @property
    def price(self) -> Floats:
        """$/MWh per bus and period."""
        price = self.energy_price + self.congestion_price
        return price if self.loss_price is None else price + self.loss_price

    @property
    def delivered_mw(self) -> Floats:
        """`arriving_mw`, under a model without losses too."""
        return self.flows.value if self.arriving_mw is None else self.arriving_mw

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.dispatch_mw, self.reserves, self.devices, self.commitment)
