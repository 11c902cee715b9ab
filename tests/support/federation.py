"""Solve a study without sockets, and judge the result."""

from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import CcopfError
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.memory import run_in_threads
from ccopf_agents.model.costs import QuadraticCost
from ccopf_agents.protocols.run import run_protocol


def solve_in_memory(study, transcript=None, **federation_changes):
    federation = replace(study.federation, **federation_changes)
    regions = {region.name: region for region in study.regions}
    return run_in_threads(
        Graph(federation.members, federation.links),
        lambda channel: run_protocol(regions[channel.name], federation, channel),
        transcript,
    )


def solve(study, method, **federation_changes):
    """By `central`, by `block` in one process, or by a protocol."""
    if method in ("central", "block"):
        solver = None if method == "central" else method
        return solve_central(replace(study.federation, **federation_changes), study.regions, solver)
    return solve_in_memory(study, protocol=method, **federation_changes)


def errors_of(study, method, **changes):
    """What each ISO raises."""
    federation = replace(study.federation, protocol=method, **changes)
    regions = {region.name: region for region in study.regions}

    def agent(channel):
        with pytest.raises(CcopfError) as caught:
            run_protocol(regions[channel.name], federation, channel)
        return caught.value

    if method == "central":
        with pytest.raises(CcopfError) as caught:
            solve(study, method)
        return {"central": caught.value}
    return run_in_threads(Graph(federation.members, federation.links), agent)


def objective_of(results):
    return next(iter(results.values())).objective


def with_units(study, change):
    """`change` gives new columns for a region's generators."""
    regions = [
        replace(r, generators=replace(r.generators, **change(r.generators))) for r in study.regions
    ]
    return replace(study, regions=tuple(regions))


def with_costs(study, terms_of):
    """`terms_of` gives the quadratic and the linear term for a generator's number."""

    def costs(units):
        return {"cost": np.array([QuadraticCost(*terms_of(n), 1.0) for n in units.number.tolist()])}

    return with_units(study, costs)


def with_error(study, change):
    """`change` gives a new mixture for each of the wind error's."""
    wind = study.federation.wind
    error = replace(wind.error, mixtures=tuple(map(change, wind.error.mixtures)))
    return replace(study, federation=replace(study.federation, wind=replace(wind, error=error)))
