"""The ways in which no AC solution is found, each with what to try. Periods count from 0 here."""

from collections.abc import Sequence

from ccopf_agents.errors import NoAcSolutionError, Shortfall
from ccopf_agents.model.arrays import Ints


def no_flow(periods: Ints) -> NoAcSolutionError:
    return NoAcSolutionError(
        (periods + 1).tolist(),
        "the AC power flow does not converge at the schedules tried. As a rule that means that "
        "the grid cannot carry the load at its voltage set-points.",
        "Lower the load in that period, check the set-points, shunts and taps, or set "
        "`shedding_cost` with `limits.voltages: all`. `power_flow: dlpf` gives the linear model's "
        "schedule.",
    )


def limits_broken(shortfalls: Sequence[Shortfall]) -> NoAcSolutionError:
    periods = sorted(shortfall.period for shortfall in shortfalls)
    return NoAcSolutionError(periods, "at the best schedule found,", shortfalls=shortfalls)


def unsettled(period: int) -> NoAcSolutionError:
    return NoAcSolutionError(
        [period + 1],
        "the schedule was still moving when the rounds ran out.",
        "Try the study with fewer periods or wider limits. `power_flow: dlpf` gives the linear "
        "model's schedule.",
    )
