"""The ISOs whose results are in the folder, and the energy balance of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ccopf_agents.accounts.account import Account
from ccopf_agents.devices.table import DEVICES
from ccopf_agents.model.arrays import Floats
from ccopf_agents.problem.formulation import cost_of
from ccopf_agents.report.drawing import iso_colours
from ccopf_agents.run_folder.folder import RunFolder


@dataclass(frozen=True, eq=False)
class SolvedIso(Account):
    edited_files: Sequence[str]

    @property
    def colour(self) -> str:
        return iso_colours(self.federation.members)[self.name]

    @property
    def net_load_mw(self) -> Floats:
        """What is left for its units and its imports to supply."""
        return self.load_mw - sum(self.device_mw.values(), self.wind_mw)

    @cached_property
    def cost(self) -> float:
        """Of the schedule as it is on disk now."""
        return cost_of(self.region, self.federation, self.result.schedule)


class Term(NamedTuple):
    """A column of the energy balance."""

    sign: str
    title: str
    mwh: list[float]
    """For each ISO."""


def read_solved_isos(run: RunFolder) -> list[SolvedIso]:
    return [
        SolvedIso(own.region, own.federation, own.result, agent.edited_files(own.result))
        for own, agent in zip(run.accounts, run.agents.values(), strict=True)
    ]


def energy_balance(isos: Sequence[Account]) -> list[Term]:
    """The terms that add up to the load, and then the load. Only those that the study has."""
    federation = isos[0].federation

    def term(sign: str, title: str, powers_mw: Sequence[Floats | None]) -> Term:
        return Term(sign, title, [0.0 if p is None else isos[0].over_time(p) for p in powers_mw])

    terms = [term("", "Generation", [iso.generation_mw for iso in isos])]
    if federation.wind.names:
        terms.append(term("+", "Wind forecast", [iso.wind_mw for iso in isos]))
    for key, kind in reversed(DEVICES.items()):
        if any(key in iso.device_mw for iso in isos):
            sign = kind.wording.sign
            own_mw = [sign * iso.device_mw[key] if key in iso.device_mw else None for iso in isos]
            terms.append(term("+" if sign > 0 else "−", kind.wording.in_balance, own_mw))
    if isos[0].result.losses_mw is not None:
        terms.append(term("−", "Network losses", [iso.losses_mw for iso in isos]))
    if federation.balancing == "slack":
        terms.append(term("−", "Surplus", [iso.surplus_mw for iso in isos]))
    terms.sort(key=lambda term: term.sign == "−")
    terms.append(term("−", "Net export", [iso.export_mw for iso in isos]))
    return [*terms, term("=", "Load", [iso.load_mw for iso in isos])]
