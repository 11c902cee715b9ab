"""Mixed-integer linear programs, by HiGHS."""

from threading import Event, Thread
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Bools, Floats

_POLL_S = 0.1
_ALL_NODES = 2**31 - 1
_FOR_FEW_NODES = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""These serve a long search, and take most of a short one's time."""


class Milp(NamedTuple):
    """Minimise cost·x + constant, with lower ≤ rows @ x ≤ upper and x within its bounds."""

    cost: Floats
    constant: float
    rows: sparse.csr_array
    lower: Floats
    upper: Floats
    x_lower: Floats
    x_upper: Floats
    is_integer: Bools


class Effort(NamedTuple):
    """When to stop. There is no limit on time, since the result would then differ by run."""

    gap: float
    """In the units of the cost."""
    most_nodes: int = _ALL_NODES


class Incumbent(NamedTuple):
    x: Floats | None
    """The best point found."""
    bound: float
    """No point costs less. Infinite if there is none at all."""


def solve_milp(milp: Milp, effort: Effort, start: Bools | None = None) -> Incumbent:
    """`start` has a value for each integer variable, which the search then tries to beat."""
    import highspy

    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    # With more threads, a forked process spins for ever.
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}
    options |= {"mip_abs_gap": float(effort.gap), "mip_max_nodes": effort.most_nodes}
    if effort.most_nodes < _ALL_NODES:
        options |= _FOR_FEW_NODES
    for name, value in options.items():
        highs.setOptionValue(name, value)
    rows = milp.rows
    highs.passModel(
        *(len(milp.cost), len(milp.lower), rows.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), milp.constant),
        *(milp.cost, milp.x_lower, milp.x_upper, milp.lower, milp.upper),
        *(rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data),
        milp.is_integer.astype(np.int32),
    )
    if start is not None:
        highs.setSolution(len(start), np.flatnonzero(milp.is_integer).astype(np.int32), 1.0 * start)
    _run(highs)
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return Incumbent(None, np.inf)
    info = highs.getInfo()
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Incumbent(None, -np.inf)
    bound = info.mip_dual_bound if milp.is_integer.any() else info.objective_function_value
    return Incumbent(np.array(highs.getSolution().col_value), bound)


def _run(highs: Any) -> None:
    """On a thread of its own, since HiGHS ignores Ctrl-C."""
    is_over = Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(is_over.is_set()))
    worker = Thread(target=highs.run, daemon=True)
    worker.start()
    try:
        while worker.is_alive():
            worker.join(_POLL_S)
    finally:
        is_over.set()
