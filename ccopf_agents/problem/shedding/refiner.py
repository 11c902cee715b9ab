"""Gives variables to standby elements, such as a bus's load, once prices call for them."""

from dataclasses import replace

import numpy as np

from ccopf_agents.model.arrays import Arrays, Bools
from ccopf_agents.problem.balances import Balances
from ccopf_agents.problem.driver import Refiner, Revision
from ccopf_agents.problem.formulation import Formulation
from ccopf_agents.problem.limits.refiner import LimitRefiner
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.ports import Ports
from ccopf_agents.problem.program import Program
from ccopf_agents.problem.row_keys import SUPPLY
from ccopf_agents.solvers.subproblem import Point, Stop

_WANTED = "variables_added"
_NEARLY_CALLED = 0.5
_COLD_WEIGHT = 0.1
_HIGH = 0.25
_RISE = 10.0
"""Multipliers above that part of the highest are taken to rise on by this factor."""

Chosen = dict[str, Bools]
"""For each block that has standby elements, some of them."""


class SheddingRefiner(Refiner[Program]):
    def __init__(self, party: Party, balances: Balances, limits: LimitRefiner) -> None:
        self._party, self._zones, self._limits = party, balances.zones, limits
        self._formulation = own = balances.formulation
        self._admitted = {key: np.zeros_like(able) for key, able in all_standby(own).items()}
        self.ports = own.ports
        """With the elements admitted so far."""

    def vote(self, point: Point[Program]) -> Arrays:
        self._called = self._called_by_prices(point)
        return self._vote_for(self._called)

    def refine(self, point: Point[Program], votes: Arrays) -> Revision | None:
        return self._admit(self._called) if votes[_WANTED] else None

    def relieve(self, point: Point[Program]) -> Revision | None:
        """Prices are still rising, so elements come in before they are worth running."""
        is_high = np.abs(point.y) > _HIGH * np.abs(point.y).max()
        foreseen = replace(point, y=np.where(is_high, _RISE, 1.0) * point.y)
        return self._admit_if_wanted(self._called_by_prices(foreseen))

    def reconsider(self, point: Point[Program]) -> Revision | None:
        """Broken rows call for elements where prices point to them, and then everywhere."""
        if point.stop is not Stop.INFEASIBLE:
            return None
        nearby, everywhere = self._called_by_prices(point), all_standby(self._formulation)
        return self._admit_if_wanted(nearby) or self._admit_if_wanted(everywhere)

    def _admit_if_wanted(self, called: Chosen) -> Revision | None:
        votes = self._party.total("loosen", self._vote_for(called))
        return self._admit(called) if votes[_WANTED] else None

    def _called_by_prices(self, point: Point[Program]) -> Chosen:
        if not self._admitted:
            return {}
        network, flow, called = self._party.network, self._limits.flow, {}
        charge = flow.congestion_charge(point) + flow.loss_charge(point)
        by_zone = self._zones.T @ point.prices(SUPPLY).reshape(len(self._zones), -1)
        mw_price, mvar_price = by_zone - network.active.T @ charge, -network.reactive.T @ charge
        for key, block in self._formulation.blocks.items():
            if block.standby:
                at_elements, price = block.injects.T, block.standby.price
                value = at_elements @ mw_price + block.mvar_per_mw * (at_elements @ mvar_price)
                is_due = (value > price)[~self._admitted[key]].any()
                # Those that are near come too, since prices rise where relief is not yet allowed.
                called[key] = is_due & (value > _NEARLY_CALLED * price).any(axis=1)
        return called

    def _vote_for(self, called: Chosen) -> Arrays:
        return {_WANTED: np.array(any((called[k] & ~self._admitted[k]).any() for k in called))}

    def _admit(self, called: Chosen) -> Revision:
        if self._vote_for(called)[_WANTED]:
            self._admitted = {key: self._admitted[key] | called[key] for key in called}
            self.ports = ports_with(self._formulation, self._admitted)
        return Revision(_COLD_WEIGHT)


def all_standby(formulation: Formulation) -> Chosen:
    blocks = formulation.blocks.items()
    return {key: np.isfinite(b.standby.price).sum(axis=1) > 0 for key, b in blocks if b.standby}


def ports_with(formulation: Formulation, chosen: Chosen) -> Ports:
    blocks = {
        key: replace(b, variables=b.standby.variables(chosen[key])) if b.standby else b
        for key, b in formulation.blocks.items()
    }
    return Ports(blocks, formulation.network)
