"""The interior-point method on its own, with dense random programs and CVXPY as the judge."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from threading import Barrier

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag

from ccopf_agents.problem.driver import Refiner, Revision, drive
from ccopf_agents.problem.row_keys import row_keys
from ccopf_agents.solvers import pairs
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.cholesky import factor_lower, solve_lower
from ccopf_agents.solvers.interior_point import InteriorPoint
from ccopf_agents.solvers.pool import Alone, OpenPool
from ccopf_agents.solvers.subproblem import Keys


@dataclass(frozen=True)
class Program:
    """Minimise ½ xᵀP x + qᵀx with lower ≤ G x ≤ upper, and A x ≤ b or A x = b."""

    p: np.ndarray
    q: np.ndarray
    g: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    a: np.ndarray
    b: np.ndarray
    is_equality: np.ndarray

    def cost(self, x):
        return x @ (self.p @ x / 2 + self.q)

    def with_rows(self, a, b, is_equality):
        return replace(
            self,
            a=np.vstack([self.a, a]),
            b=np.append(self.b, b),
            is_equality=np.append(self.is_equality, is_equality),
        )


class DenseSubproblem:
    """The program with these of its coupling rows. Equality rows are the balances."""

    def __init__(self, program, rows, groups=None):
        self.program, self.a, self.bound = program, program.a[rows], program.b[rows]
        self.linear, self.lower, self.upper = program.q, program.lower, program.upper
        self.finest_mw = 0.0
        self.is_balance = self.is_equality = program.is_equality[rows]
        coupling = row_keys("rows", rows, np.zeros_like(rows))
        self.keys = Keys(np.arange(len(program.q)), np.arange(len(program.g)), coupling)
        self.groups = lambda _: groups or [np.arange(len(rows))]

    def hessian_times(self, x):
        return self.program.p @ x

    def local(self, x):
        return self.program.g @ x

    def local_transposed(self, z):
        return self.program.g.T @ z

    def coupling(self, x):
        return self.a @ x

    def coupling_transposed(self, y):
        return self.a.T @ y

    def factor(self, cost_weight, row_weights, shift):
        p, g = self.program.p, self.program.g
        self._factor = factor_lower(
            cost_weight * p + g.T * row_weights @ g + shift * np.eye(len(p))
        )

    def solve(self, rhs):
        return solve_lower(self._factor, rhs) if rhs.size else rhs

    def schur(self, groups):
        whole = self.a @ self.solve(self.a.T)
        unread = np.triu(np.full_like(whole, np.nan), 1)
        blocks = [(whole + unread)[np.ix_(group, group)] for group in groups]
        return Band(blocks, [whole[np.ix_(b, a)] for a, b in pairwise(groups)])

    def linearise(self, x, y):
        pass


class BrokenRows(Refiner):
    """Rows after the first `known` wait until they are broken."""

    def __init__(self, program, known=None, groups=None):
        self.program, self.rows, self.groups = program, np.arange(len(program.b))[:known], groups

    def build(self):
        return DenseSubproblem(self.program, self.rows, self.groups)

    def vote(self, point):
        return {"excess": self.program.a @ point.x - self.program.b}

    def refine(self, point, votes):
        broken = np.setdiff1d(np.flatnonzero(votes["excess"] > 1e-7), self.rows)
        # In front, so that only their keys tell which rows were there before.
        self.rows = np.append(broken, self.rows)
        return Revision() if len(broken) else None


class Narrowing(BrokenRows):
    """It starts with wider local rows, and narrows those that x breaks."""

    def __init__(self, program):
        super().__init__(replace(program, lower=program.lower - 30, upper=program.upper + 30))
        self.true = program

    def refine(self, point, votes):
        values, now, true = self.true.g @ point.x, self.program, self.true
        below = (values < true.lower) & (now.lower < true.lower)
        above = (values > true.upper) & (now.upper > true.upper)
        lower, upper = (
            np.where(below, true.lower, now.lower),
            np.where(above, true.upper, now.upper),
        )
        self.program = replace(now, lower=lower, upper=upper)
        return Revision() if (below | above).any() else None


@dataclass
class Solution:
    x: np.ndarray
    multipliers: np.ndarray
    overruns: np.ndarray
    errors: list
    newton_steps: int


def solve(refiner, pool, blur=None):
    def total(phase, own):
        return pool.combine(phase, own, dict, {kind: array.shape for kind, array in own.items()})

    solver = InteriorPoint(pool, blur)
    point, overruns = drive(solver, refiner.build, [refiner], total)
    return Solution(point.x, point.y, overruns, solver.errors, solver.statistics["newton_steps"])


class Meeting:
    """The pool of parties that are threads. Only the first one's `decide` runs."""

    def __init__(self, count):
        self.barrier, self.offers, self.answer = Barrier(count, timeout=60), [None] * count, None


@dataclass
class Seat(OpenPool):
    meeting: Meeting
    number: int

    def combine(self, phase, shares, decide, answer):
        meeting = self.meeting
        meeting.offers[self.number] = phase, shares
        meeting.barrier.wait()
        if self.number == 0:
            assert {named for named, _ in meeting.offers} == {phase}
            offers = [offer for _, offer in meeting.offers]
            meeting.answer = decide({k: reduce(np.add, [o[k] for o in offers]) for k in shares})
        meeting.barrier.wait()
        assert {key: np.shape(value) for key, value in meeting.answer.items()} == answer
        return {key: np.copy(value) for key, value in meeting.answer.items()}


def random_program(seed, kind="quadratic", rows=5, equalities=2, size=10):
    """Feasible, with room inside every inequality. The equalities come first."""
    rng = np.random.default_rng(seed)
    inside = rng.uniform(-50, 200, size)
    g = np.vstack([np.eye(size), np.diff(np.eye(size), axis=0)[::2]])
    rank = {"quadratic": 2 * size, "singular": size // 2, "linear": 0}[kind]
    root = rng.normal(0, 0.05, (size, rank))
    a, is_equality = rng.normal(0, 1, (rows, size)), np.arange(rows) < equalities
    return Program(
        p=root @ root.T,
        q=rng.uniform(-20, 40, size),
        g=g,
        lower=g @ inside - rng.uniform(5, 150, len(g)),
        upper=g @ inside + rng.uniform(5, 150, len(g)),
        a=a,
        b=a @ inside + rng.uniform(1, 40, rows) * ~is_equality,
        is_equality=is_equality,
    )


def joined(parts):
    """The one program of which `parts` are the shares."""
    return Program(
        p=block_diag(*(part.p for part in parts)),
        q=np.concatenate([part.q for part in parts]),
        g=block_diag(*(part.g for part in parts)),
        lower=np.concatenate([part.lower for part in parts]),
        upper=np.concatenate([part.upper for part in parts]),
        a=np.hstack([part.a for part in parts]),
        b=sum(part.b for part in parts),
        is_equality=parts[0].is_equality,
    )


def solve_alone(program, blur=None):
    return solve(BrokenRows(program), Alone(), blur)


def solve_together(parts, known=None):
    meeting = Meeting(len(parts))

    def party(number):
        seat = Seat(meeting, number)
        return solve(BrokenRows(parts[number], known), seat)

    with ThreadPoolExecutor(len(parts)) as threads:
        return list(threads.map(party, range(len(parts))))


def by_cvxpy(program):
    """The optimal x, and the multipliers of the coupling rows."""
    x = cp.Variable(len(program.q))
    rows = [
        a @ x == b if is_equality else a @ x <= b
        for a, b, is_equality in zip(program.a, program.b, program.is_equality, strict=True)
    ]
    minimise(cp.quad_form(x, program.p, assume_PSD=True) / 2 + program.q @ x, program, x, rows)
    return x.value, np.array([float(row.dual_value) for row in rows])


def minimise(cost, program, x, rows=()):
    local = [program.lower <= program.g @ x, program.g @ x <= program.upper]
    problem = cp.Problem(cp.Minimize(cost), [*local, *rows])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert problem.status == cp.OPTIMAL
    return problem.value


def assert_within_local_rows(program, x):
    assert (program.g @ x >= program.lower - 1e-7).all()
    assert (program.g @ x <= program.upper + 1e-7).all()


def assert_optimal(program, solution):
    """Returns CVXPY's multipliers."""
    x, multipliers = by_cvxpy(program)
    assert not solution.overruns.any()
    assert program.cost(solution.x) == pytest.approx(program.cost(x), rel=1e-9)
    assert solution.x == pytest.approx(x, abs=1e-4)
    assert_within_local_rows(program, solution.x)
    excess = program.a @ solution.x - program.b
    assert np.where(program.is_equality, np.abs(excess), excess).max() < 1e-7
    return multipliers


def assert_optimal_with_multipliers(program, solution):
    assert solution.multipliers == pytest.approx(
        assert_optimal(program, solution), rel=1e-6, abs=1e-5
    )


KINDS = pytest.mark.parametrize("kind", ["quadratic", "singular", "linear"])
SEEDS = pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))]
)


def test_two_units_meet_a_load_at_equal_marginal_cost():
    """0.2·x₁ + 10 = 0.1·x₂ + 20 and x₁ + x₂ = 200 give 100 MW each, at 30 $/MWh."""
    bounds = np.eye(2), np.zeros(2), np.full(2, 300.0)
    balance = -np.ones((1, 2)), np.array([-200.0]), np.array([True])
    solution = solve_alone(Program(np.diag([0.2, 0.1]), np.array([10.0, 20.0]), *bounds, *balance))
    assert solution.x == pytest.approx([100, 100], abs=1e-7)
    assert solution.multipliers == pytest.approx([30], abs=1e-8)


@SEEDS
@KINDS
@pytest.mark.parametrize("equalities", [0, 2, 5])
def test_optimum_and_multipliers(seed, kind, equalities):
    program = random_program(seed, kind, equalities=equalities)
    solution = solve_alone(program)
    assert_optimal_with_multipliers(program, solution)
    assert solution.newton_steps <= 30
    assert len(solution.errors) == solution.newton_steps + 1
    assert solution.errors[-1] <= 1e-9 < solution.errors[0]


@KINDS
@pytest.mark.parametrize("money", [1e-6, 1e6])
def test_the_currency_changes_only_the_multipliers(kind, money):
    program = random_program(3, kind)
    plain = solve_alone(program)
    scaled = solve_alone(replace(program, p=money * program.p, q=money * program.q))
    assert scaled.x == pytest.approx(plain.x, abs=1e-6)
    assert scaled.multipliers / money == pytest.approx(plain.multipliers, abs=1e-6)


def test_without_costs_any_feasible_point_will_do():
    program = replace(random_program(0, "linear", equalities=5), q=np.zeros(10))
    solution = solve_alone(program)
    assert not solution.overruns.any()
    assert program.a @ solution.x == pytest.approx(program.b, abs=1e-7)
    assert_within_local_rows(program, solution.x)


@SEEDS
@KINDS
def test_blur_changes_the_path_and_not_the_optimum(seed, kind):
    program = random_program(seed, kind)
    blurred = solve_alone(program, np.random.default_rng(seed))
    assert_optimal_with_multipliers(program, blurred)
    assert blurred.errors[1] != pytest.approx(solve_alone(program).errors[1], rel=1e-6)


@SEEDS
@KINDS
def test_rows_that_are_added_when_broken(seed, kind):
    program = random_program(seed, kind, rows=30, equalities=1)
    refiner = BrokenRows(program, known=1)
    solution = solve(refiner, Alone())
    assert 1 < len(refiner.rows) < 30
    multipliers = np.zeros(30)
    multipliers[refiner.rows] = solution.multipliers
    assert_optimal_with_multipliers(program, replace(solution, multipliers=multipliers))


@SEEDS
@KINDS
def test_local_rows_that_are_narrowed_when_broken(seed, kind):
    program = random_program(seed, kind)
    refiner = Narrowing(program)
    assert_optimal_with_multipliers(program, solve(refiner, Alone()))
    narrowed = refiner.program
    assert (narrowed.lower == program.lower).any() or (narrowed.upper == program.upper).any()


@SEEDS
@KINDS
def test_rows_given_twice_share_one_multiplier(seed, kind):
    program = random_program(seed, kind)
    solution = solve_alone(program.with_rows(program.a, program.b, program.is_equality))
    summed = solution.multipliers.reshape(2, -1).sum(axis=0)
    assert_optimal_with_multipliers(program, replace(solution, multipliers=summed))


@SEEDS
@KINDS
def test_opposite_inequalities_act_as_an_equality(seed, kind):
    program = random_program(seed, kind, equalities=1)
    one_sided = replace(program, is_equality=np.zeros(5, dtype=bool))
    solution = solve_alone(one_sided.with_rows(-program.a[0], -program.b[0], False))
    net = solution.multipliers[:5] - np.eye(5)[0] * solution.multipliers[5]
    assert_optimal_with_multipliers(program, replace(solution, multipliers=net))


@SEEDS
@KINDS
def test_local_rows_with_no_interior(seed, kind):
    """As for a unit that is fixed, and for one with a ramp of 0."""
    program = random_program(seed, kind)
    feasible = by_cvxpy(
        replace(program, p=np.eye(10), q=np.zeros(10), b=program.b - 0.5 * ~program.is_equality)
    )[0]
    is_fixed = np.isin(np.arange(len(program.g)), [0, 12])
    lower, upper = np.where(is_fixed, program.g @ feasible, [program.lower, program.upper])
    program = replace(program, lower=lower, upper=upper)
    assert_optimal(program, solve_alone(program))


def test_a_row_that_only_a_corner_meets():
    bounds = np.eye(3), np.zeros(3), np.array([50.0, 70.0, 80.0])
    balance = np.ones((1, 3)), np.array([200.0]), np.array([True])
    solution = solve_alone(Program(np.zeros((3, 3)), np.array([10.0, 20, 30]), *bounds, *balance))
    assert not solution.overruns.any()
    assert solution.x == pytest.approx([50, 70, 80], abs=1e-6)


@pytest.mark.parametrize("weight", [1e-2, 1e-4])
def test_a_row_with_a_very_high_price_is_met_and_not_called_infeasible(weight):
    """At 1e-4 the price is above the first penalty for breaking a row."""
    bounds = np.eye(2), np.zeros(2), np.full(2, 300.0)
    rows = np.array([[-1, -1], [weight, 0]]), np.array([-200, 50 * weight]), np.array([True, False])
    solution = solve_alone(Program(np.zeros((2, 2)), np.array([10.0, 30.0]), *bounds, *rows))
    assert not solution.overruns.any()
    assert solution.x == pytest.approx([50, 150], abs=1e-5)
    assert solution.multipliers == pytest.approx([30, 20 / weight], rel=1e-7)


def test_groups_of_rows_are_factored_apart():
    first, second = random_program(0), random_program(1, "linear")
    whole = joined([first, second])
    whole = replace(
        whole,
        a=block_diag(first.a, second.a)[np.arange(10).reshape(2, 5).T.ravel()],
        b=np.column_stack([first.b, second.b]).ravel(),
        is_equality=first.is_equality.repeat(2),
    )
    refiner = BrokenRows(whole, groups=[np.arange(0, 10, 2), np.arange(1, 10, 2)])
    assert_optimal_with_multipliers(whole, solve(refiner, Alone()))


@pytest.mark.parametrize(("load", "overrun"), [(250, -50), (200.001, -0.001), (10, 20)])
def test_a_balance_out_of_reach_reports_its_gap_with_its_sign(load, overrun):
    bounds = np.eye(2), np.full(2, 15.0), np.full(2, 100.0)
    rows = np.array([[1.0, 1], [1, -1]]), np.array([load, 500.0]), np.array([True, False])
    solution = solve_alone(Program(np.eye(2), np.array([10.0, 30.0]), *bounds, *rows))
    assert solution.overruns == pytest.approx([overrun, 0], abs=1e-7)


def test_a_limit_is_broken_before_a_balance():
    bounds = np.eye(2), np.zeros(2), np.array([300.0, 100.0])
    rows = np.array([[1.0, 1], [2, 0]]), np.array([200.0, 120.0]), np.array([True, False])
    solution = solve_alone(Program(np.zeros((2, 2)), np.array([10.0, 30.0]), *bounds, *rows))
    assert solution.overruns == pytest.approx([0, 80], abs=1e-7)


@SEEDS
@KINDS
@pytest.mark.parametrize("known", [None, 1])
def test_an_infeasible_program_is_broken_as_little_as_can_be(seed, kind, known):
    program = random_program(seed, kind, equalities=0)
    program = program.with_rows(-program.a[:3].sum(axis=0), -program.b[:3].sum() - 25, False)
    refiner = BrokenRows(program, known)
    solution = solve(refiner, Alone())
    a, b, x = program.a[refiner.rows], program.b[refiner.rows], cp.Variable(10)
    least = minimise(cp.sum(cp.pos(a @ x - b)), program, x)
    assert solution.overruns.sum() == pytest.approx(least, rel=1e-7)
    assert least > 1e-3
    assert solution.overruns == pytest.approx(np.maximum(a @ solution.x - b, 0), abs=2e-6)
    assert_within_local_rows(program, solution.x)


@SEEDS
@pytest.mark.parametrize("known", [None, 2])
def test_several_parties_take_the_steps_of_one(monkeypatch, seed, known):
    monkeypatch.setattr(pairs, "_LEEWAY", 0.0)  # Each party has its own, so several have more.
    kinds = "quadratic", "linear", "singular"
    parts = [
        random_program([seed, n], kind, rows=12, size=4 + 3 * n) for n, kind in enumerate(kinds)
    ]
    solutions, whole = solve_together(parts, known), joined(parts)
    alone = solve(BrokenRows(whole, known), Alone())
    assert_optimal(whole, replace(solutions[0], x=np.concatenate([s.x for s in solutions])))
    assert solutions[0].errors[:4] == pytest.approx(alone.errors[:4], rel=1e-6)
    assert solutions[0].multipliers == pytest.approx(alone.multipliers, abs=1e-6)
    for solution in solutions[1:]:
        assert solution.errors == solutions[0].errors
        assert (solution.multipliers == solutions[0].multipliers).all()


def test_a_party_with_nothing_to_decide_still_counts():
    nothing = np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)), np.zeros(0), np.zeros(0)
    program = random_program(0)
    idle = Program(*nothing, np.zeros((5, 0)), program.b, program.is_equality)
    _, solution = solve_together([idle, replace(program, b=np.zeros(5))])
    assert_optimal_with_multipliers(program, solution)


def test_all_parties_learn_of_an_overrun():
    parts = [random_program(seed, rows=1, equalities=1) for seed in range(3)]
    parts[1] = replace(parts[1], b=parts[1].b + 1e5)
    (overrun,) = solve_alone(joined(parts)).overruns
    assert overrun < -9e4
    for solution in solve_together(parts):
        assert solution.overruns == pytest.approx([overrun], rel=1e-9)
