"""What every ISO knows."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal, NewType

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.calendar import Calendar, Moment
from ccopf_agents.model.setting import Setting, setting
from ccopf_agents.model.wind import Wind

ProtocolName = NewType("ProtocolName", str)
Sharing = Literal["aac", "aac-fixed", "relay"]
PowerFlow = Literal["dlpf", "dc", "ac"]
Balancing = Literal["slack", "shared"]
Participation = Literal["proportional", "optimised"]
Commitment = Literal["none", "given", "optimised"]
Matrix = tuple[tuple[float, ...], ...]

BLOCK_SOLVER = "block"
SECTIONS = {
    "risk": "The probability with which each chance constraint may be broken.",
    "noise": "The noise that hides each ISO's part of a private sum under `te`.",
    "consensus": "How the ISOs average with their neighbours under `te`.",
}
"""The groups of settings that a file nests under one key."""


@dataclass(frozen=True, eq=False)
class Federation:
    """The members, who talks to whom, the public part of the problem, and how to solve it."""

    name: str
    members: tuple[str, ...]
    links: tuple[tuple[str, str], ...]
    periods: int
    wind: Wind
    period_hours: float = setting(1.0, "A period's length. Costs are per hour.", gt=0)
    start: Moment | None = setting(
        None,
        "When period 1 begins, as in 2020-07-15T00:00. By default the series say.",
        since=3,
    )
    clock_changes: tuple[Moment, ...] = setting(
        (), "When the clocks change, each with its new UTC offset.", since=3
    )
    power_flow: PowerFlow = setting("dlpf", "The network model.", since={"ac": 2})
    balancing: Balancing = setting(
        "slack", "Who answers the wind error: the reference bus, or all."
    )
    participation: Participation = setting(
        "proportional", "How units share the error under `shared`.", since=2
    )
    commitment: Commitment = setting(
        "none", "Whether units switch: as each region says, or as the run decides.", since=3
    )
    co2_price: float = setting(0.0, "$ for each tonne that a unit emits.", since=3, ge=0)
    risk_balance: float = setting(
        1e-4, "For supply, or each side of a unit's capacity.", section="risk", gt=0, le=0.5
    )
    risk_surplus: float | None = setting(
        None,
        "For the downward reserve. By default that of `risk.balance`.",
        section="risk",
        since=3,
        gt=0,
        le=0.5,
    )
    risk_state: float = setting(
        0.05, "For each side of each limit on the network.", section="risk", gt=0, le=0.5
    )
    protocol: ProtocolName = setting(
        "te",
        "secure-sum for real data; te is the paper's, whose masks can be undone; or a plug-in.",
        since={"te": 1, "secure-sum": 1, ...: 3},
    )
    protocol_options: dict[str, float] | None = setting(
        None, "For a plug-in: a number for each of its options.", since=3, ge=-1e12
    )
    sharing: Sharing = setting("aac", "How `te` spreads the masked data.")
    solver: str = setting(BLOCK_SOLVER, "For `te`: block (built in), or a solver of qpsolvers.")
    noise_sigma: float | None = setting(
        None, "Its size. By default it follows the data.", section="noise", gt=0
    )
    noise_gamma: float = setting(
        0.4, "The factor by which it shrinks each round.", section="noise", gt=0, lt=1
    )
    consensus_weights: Literal["metropolis"] | Matrix = setting(
        "metropolis",
        "metropolis, or a symmetric, doubly stochastic matrix in the members' order.",
        section="consensus",
        since=3,
        ge=0,
    )
    consensus_beta: float | None = setting(
        None,
        "For aac-fixed: the acceleration β. By default the fastest.",
        section="consensus",
        since=3,
    )
    consensus_tolerance: float = setting(
        1e-12,
        "For aac-fixed: the relative error to which data is shared.",
        section="consensus",
        since=3,
        ge=1e-16,
        lt=1,
    )
    roles: tuple[str, ...] = setting(
        (),
        "For secure-sum: the three ISOs that solve the joint equations, in the order root, mixer, "
        "solver. By default the most central ones.",
        since=2,
    )
    seed: int | None = setting(
        None, "Fixes the masks of `te`, and so gives them away.", ge=0, lt=2**63
    )
    timeout_s: float = setting(30.0, "How long an ISO may be out of reach.", gt=0, le=86_400)

    @property
    def settings(self) -> dict[str, object]:
        """The value of each setting, by its key in a file, such as `risk.state`."""
        return {setting.key(name): getattr(self, name) for name, setting in SETTINGS.items()}

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.periods, self.period_hours, self.start, self.clock_changes)

    @property
    def shares_wind_error(self) -> bool:
        return self.balancing == "shared" and bool(self.wind.names)

    @property
    def optimises_shares(self) -> bool:
        return self.shares_wind_error and self.participation == "optimised"

    @property
    def is_convex(self) -> bool:
        """With the commitment held. A mixture can put a dent into the margin of a chosen share."""
        is_mixed = any(len(mixture.weights) > 1 for mixture, _ in self.wind.mixtures_in_use())
        return self.power_flow != "ac" and not (self.optimises_shares and is_mixed)

    @cached_property
    def reserves_mw(self) -> tuple[Floats, Floats]:
        """The room that all units together keep in each period: upward, and downward."""
        low_mw = self.wind.total_error_band_mw(self.risk_balance)[0]
        high_mw = self.wind.total_error_band_mw(self.risk_surplus or self.risk_balance)[1]
        return np.maximum(-low_mw, 0.0), np.maximum(high_mw, 0.0)

    @property
    def reserve_scale_mw(self) -> Floats:
        """Per period: about the whole reserve. A share times this is of a variable's usual size."""
        up_mw, down_mw = self.reserves_mw
        return np.maximum(up_mw + down_mw, 1.0)


SETTINGS: dict[str, Setting] = {
    field.name: field.metadata["setting"] for field in fields(Federation) if field.metadata
}
