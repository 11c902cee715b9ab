"""Plug-ins with the faults that their authors will make. The last member has the fault."""

import sys
from dataclasses import replace

import numpy as np

import ccopf_agents as ccopf

ANSWERS = {}
"""By ISO: the `Solution` that `replay` gives, for runs in threads."""


def _idle(region, federation):
    return ccopf.Solution(
        dispatch_mw=region.generators.lower_mw, price=np.zeros_like(region.buses.load_mw)
    )


def _with_fault(fault):
    def run(region, federation, channel):
        solution = _idle(region, federation)
        return (
            fault(solution, region, channel) if region.name == federation.members[-1] else solution
        )

    return ccopf.PlugIn(run=run, arrays={"x": "A number"}, options={"step": 1})


def _refuse(*_):
    raise ccopf.InputError("it is too cold.")


def _infeasible(*_):
    raise ccopf.InfeasibleError([ccopf.Shortfall("supply", 1, 5.0)])


FAULTS = {
    "crash": lambda *_: {}["secret 1234"],
    "exit": lambda *_: sys.exit(0),
    "none": lambda *_: None,
    "shape": lambda s, *_: replace(s, dispatch_mw=s.dispatch_mw[:, 0]),
    "angles": lambda s, *_: replace(s, angle_deg=s.price),
    "nan": lambda s, *_: replace(s, price=s.price + np.nan),
    "text": lambda s, *_: replace(s, price=s.price.astype(str)),
    "counts": lambda s, *_: replace(s, statistics={"error": 0.5}),
    "write": lambda s, region, _: region.buses.load_mw.fill(0),
    "undeclared": lambda s, _, channel: channel.send(channel.neighbours[0], {"y": 1}),
    "infinite": lambda s, _, channel: channel.total({"x": np.inf}),
    "stranger": lambda s, _, channel: channel.send("nobody", {"x": 1}),
    "wait": lambda s, _, channel: channel.receive(channel.neighbours[0], {"x": ()}),
    "refuse": _refuse,
}
PLUG_INS = {name: _with_fault(fault) for name, fault in FAULTS.items()} | {
    "infeasible": ccopf.PlugIn(run=_infeasible, arrays={}),
    "idle": ccopf.PlugIn(run=lambda region, federation, _: _idle(region, federation), arrays={}),
    "replay": ccopf.PlugIn(
        run=lambda region, *_: ANSWERS[region.name],
        arrays={},
        handles=("wind", "dlpf", "angle_limits"),
    ),
    "function": _idle,
    "feature": ccopf.PlugIn(run=_idle, arrays={}, handles=("ac",)),
}
globals().update(PLUG_INS)
