"""The Newton system, solved by three ISOs of which none sees it.

1. All scale their addends by a public, rough diagonal, and add them up under masks. The sum ends
   in two halves, at the root and at the mixer. Each half is noise.
2. Both mix their half with the same secret matrix R. The mixer pads its own for the solver, and
   hands it to the root, which adds the two and passes them on.
3. The solver takes off the pad, and solves the mixed system. The root turns that into the step.
"""

from collections.abc import Callable
from hashlib import sha256
from itertools import pairwise

import numpy as np

from ccopf_agents.errors import SolverError
from ccopf_agents.exchange.channel import Spec
from ccopf_agents.exchange.courier import Courier
from ccopf_agents.exchange.fixed_point import Words, add_to, decode, encode, subtract_from
from ccopf_agents.exchange.masked_tree import MaskedTree
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.arrays import Arrays, Floats, Shapes
from ccopf_agents.protocols.secure_sum.mixing import COARSE_UNIT, Mixing
from ccopf_agents.protocols.secure_sum.roles import Roles
from ccopf_agents.protocols.secure_sum.windows import Window, whole_one, windows_of
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.cholesky import factor_lower, packed, solve_lower, unpacked
from ccopf_agents.solvers.pool import (
    Aim,
    Measured,
    NewtonPart,
    NewtonSystem,
    OpenPool,
)

_MASK_REACH = 2
"""Four masks for each ISO, so that any three ISOs learn at most the sum of all the others."""
_SIDE_UNIT = 1024.0
"""Times the root of the gap: a scaled right-hand side's unit, with room above it and below."""
_RIDGE = 0.6
_COARSE_ERROR = 1e-3
"""Above this error of the solver, about six digits of the matrix are enough."""
_LEAST_PROGRESS = 1.25


class BlindedPool(OpenPool):
    def __init__(self, sums: SecureSum, roles: Roles) -> None:
        super().__init__(sums.combine)
        peers, keys = sums.peers, sums.keys
        self.sums, self.roles, self.name = sums, roles, peers.name
        self.halves = MaskedTree(peers, keys, "halves", sums.tree, _MASK_REACH, [roles.mixer])
        self.to_mixer = Courier(peers, keys, roles.root, roles.mixer)
        self.from_mixer = Courier(peers, keys, roles.mixer, roles.root)
        self.to_solver = Courier(peers, keys, roles.root, roles.solver)
        self.from_solver = Courier(peers, keys, roles.solver, roles.root)
        if other := {roles.mixer: roles.solver, roles.solver: roles.mixer}.get(self.name):
            self.pads = keys.stream(other, "pads for the mixer's half")
        self.seed = b""
        """At the root: that of the last step."""
        self._last_error, self._was_stuck = np.inf, False

    def newton_system(self, part: NewtonPart) -> NewtonSystem:
        return _BlindedSystem(self, part)

    def grain_at(self, error: float) -> int:
        """Coarse far from the optimum, but never again once a step has hardly changed the error.

        Where six digits are too few, coarse and exact steps by turns can go round in a circle.
        """
        last, self._last_error = self._last_error, error
        self._was_stuck |= last / _LEAST_PROGRESS < error < last * _LEAST_PROGRESS
        return COARSE_UNIT if error > _COARSE_ERROR and not self._was_stuck else 1


class _BlindedSystem:
    def __init__(self, pool: BlindedPool, part: NewtonPart) -> None:
        self._pool, self._part, self._sums = pool, part, pool.sums
        self._is_root, self._is_mixer, self._is_solver = (pool.name == r for r in pool.roles)
        self._order = np.concatenate(part.groups)
        self._windows = windows_of([len(group) for group in part.groups])
        self._sizes = [window.frame.size for window in self._windows]
        self._one = whole_one(self._windows)
        self._is_factored = False

    def measure(
        self, addends: Arrays, decide: Callable[[Arrays], Measured], answer: Shapes
    ) -> Arrays:
        """Also agrees on the scaling, and on the seed of R.

        The seed is a hash of all addends. So a run repeats to the last bit, yet two matrices that
        differ at all never share an R, whose columns their difference could show.
        """
        _, band, predictor, rough = self._part
        self._schur = band.packed()
        diagonal = np.empty_like(predictor)
        diagonal[self._order] = band.diagonal()
        digest = sha256(self._schur.data)
        digest.update(predictor.data)
        own = {
            "diagonal": rough(diagonal),
            "digest": np.frombuffer(digest.digest(), "<u4").astype(float),
        }

        def scale(totals: Arrays) -> Arrays:
            told, self._diagonal = decide(totals)
            parts = self._pool.seed, totals["digest"].tobytes(), self._diagonal.tobytes()
            self._pool.seed = sha256(b"".join(parts)).digest()
            self._sums.keep("measure", {"own_diagonal": self._diagonal})
            size = np.abs(totals["diagonal"]) + self._diagonal
            return {**told, "scaling": np.ldexp(1.0, -np.frexp(np.sqrt(size))[1])}

        shapes = {**answer, "scaling": predictor.shape}
        told = self._sums.combine("measure", {**addends, **own}, scale, shapes)
        self._scaling, self._unit = told["scaling"], _SIDE_UNIT * np.sqrt(told["gap"])
        self._grain = self._pool.grain_at(float(told["error"]))
        """The matrix's whole numbers are multiples of this."""
        return told

    def solve(
        self,
        phase: str,
        sides: Floats,
        addends: Arrays,
        decide: Callable[[Arrays], Aim],
        answer: Shapes,
    ) -> Arrays:
        pool, rows = self._pool, sum(self._sizes)
        own = {"sides": self._side_words(sides * self._scaling / self._unit)}
        mixed_specs = {"mixed_sides": Spec((2, len(sides), rows), "uint64")}
        if not self._is_factored:
            own["schur"] = self._matrix_words()
            mixed_specs["mixed_schur"] = Spec(
                (1, sum(n * (n + 1) // 2 for n in self._sizes)), "uint64"
            )
            self._draw_mixings(phase)
        riders = self._sums.masked(addends)
        half = pool.halves.gather(phase, own, riders)

        told: Arrays = {}
        weights, mixed = np.zeros(0), dict[str, Words]()
        if self._is_root:
            told, weights, rhs = decide(self._sums.opened(phase, riders, addends))
            mixed = self._mixed(phase, half, rhs)
        elif self._is_mixer:
            mixed = self._mixed(phase, half, None)
            for words in mixed.values():
                add_to(words, pool.pads.take(*words.shape))
        for kind, words in pool.from_mixer.carry(phase, mixed, mixed_specs).items():
            add_to(mixed[kind], words)

        specs = mixed_specs | {"side_weights": Spec((len(sides),))}
        system = pool.to_solver.carry(phase, {**mixed, "side_weights": weights}, specs)
        solution = {"mixed_direction": self._solved(phase, system)} if self._is_solver else {}
        solution = dict(pool.from_solver.carry(phase, solution, {"mixed_direction": Spec((rows,))}))
        if self._is_root:
            told = {**told, "direction": self._unmixed(solution["mixed_direction"])}
        self._is_factored = True
        return self._sums.tell(phase, told, {**answer, "direction": sides.shape[1:]})

    def _side_words(self, scaled: Floats) -> Words:
        return encode(scaled.ravel(), len(self._sums.peers.members))

    def _matrix_words(self) -> Words:
        """The own scaled matrix, in whole numbers."""
        factors = self._scaling * np.sqrt(self._one)
        by_group = [factors[group] for group in self._part.groups]
        joins = [later[:, None] * earlier for earlier, later in pairwise(by_group)]
        self._schur *= Band([own[:, None] * own for own in by_group], joins).packed()
        self._schur *= 1 / self._grain
        words: Words = np.rint(self._schur, out=self._schur).astype(np.int64).view(np.uint64)
        words *= np.uint64(self._grain)
        return words[None]

    def _draw_mixings(self, phase: str) -> None:
        seed: Arrays = {"seed": np.frombuffer(self._pool.seed, np.uint64)}
        seed = self._pool.to_mixer.carry(phase, seed, {"seed": Spec((4,), "uint64")}) or seed
        if self._is_root or self._is_mixer:
            self._sums.keep(phase, seed)
            self._stream = self._sums.keys.seeded_stream(seed["seed"].tobytes())
            self._mixings = [Mixing(window.frame, self._stream) for window in self._windows]

    def _mixed(self, phase: str, half: dict[str, Words], rhs: Floats | None) -> dict[str, Words]:
        """The root gives `rhs`, and also adds its diagonal and the decoys."""
        self._sums.keep(phase, {f"half_{kind}": words for kind, words in half.items()})
        real = half["sides"].reshape(2, -1, len(self._order))[..., self._order]
        if rhs is not None:
            own = self._side_words((rhs * self._scaling / self._unit)[self._order])
            add_to(real[:, 0], own)
        pairs = list(zip(self._windows, self._mixings, strict=True))
        sides = [mixing.of_sides(self._framed_sides(window, real)) for window, mixing in pairs]
        mixed = {"mixed_sides": np.concatenate(sides, axis=2)}
        if "schur" in half:
            sizes = [len(group) for group in self._part.groups]
            # One half is rounded down and the other up, which leaves their sum as it is.
            rounding_up = np.uint64(0 if self._is_root else self._grain - 1)
            band = Band.unpacked(half["schur"][0] + rounding_up, sizes)
            matrices = [self._mixed_matrix(window, mixing, band) for window, mixing in pairs]
            mixed["mixed_schur"] = np.concatenate(matrices)[None]
        return mixed

    def _mixed_matrix(self, window: Window, mixing: Mixing, band: Band) -> Words:
        sizes = [len(band.blocks[n]) for n in window.groups]
        return packed([mixing.of_matrix(self._framed(window, band), sizes, coarse=self._grain > 1)])

    def _framed_sides(self, window: Window, real: Words) -> Words:
        shape = real.shape[1], window.frame.size - window.frame.rows
        decoys = self._decoy_sides(shape) if self._is_root else np.zeros(shape)
        return np.dstack([real[..., window.rows], self._side_words(decoys).reshape(2, *shape)])

    def _framed(self, window: Window, band: Band) -> Words:
        """The window's lower triangle."""
        size = window.frame.size if self._is_root else window.frame.rows
        matrix, start, end = np.zeros((size, size), dtype=np.uint64), 0, 0
        for n in window.groups:
            before, start, end = start, end, end + len(band.blocks[n])
            matrix[start:end, start:end] = band.blocks[n]
            if start:
                matrix[start:end, before:start] = band.joins[n - 1]
        if self._is_root:
            matrix.flat[:: size + 1] += self._roots_diagonal(window).astype(np.uint64)
        return matrix

    def _roots_diagonal(self, window: Window) -> Floats:
        """A ridge as large as all parties' rounding keeps the matrix definite."""
        frame, parties = window.frame, len(self._sums.peers.members)
        one = self._one / self._grain
        own = self._diagonal * self._scaling**2 * one
        for group in self._part.groups:
            own[group] += _RIDGE * np.sqrt(min(3 * len(group), frame.rows) * parties)
        decoys = 16 ** -self._uniform(frame.size - frame.rows) * one
        return np.asarray(np.ceil(np.append(own[self._order[window.rows]], decoys)) * self._grain)

    def _decoy_sides(self, shape: tuple[int, ...]) -> Floats:
        """They hide rᵀ·S⁻¹·r, which mixing alone leaves as it is, and which is about the gap."""
        return np.asarray((self._uniform(*shape) - 0.5) * 8 ** self._uniform(1) / 4 / _SIDE_UNIT)

    def _uniform(self, *shape: int) -> Floats:
        return np.asarray(self._stream.take(*shape) / 2.0**64)

    def _solved(self, phase: str, system: Arrays) -> Floats:
        opened = {kind: words.copy() for kind, words in system.items() if kind != "side_weights"}
        for words in opened.values():
            subtract_from(words, self._pool.pads.take(*words.shape))
        self._sums.keep(phase, opened)
        if "mixed_schur" in opened:
            words = opened["mixed_schur"][0].view(np.int64)
            self._factors = [factor_lower(m.astype(float)) for m in unpacked(words, self._sizes)]
        rhs = self._by_window(system["side_weights"] @ decode(opened["mixed_sides"]))
        return np.concatenate([solve_lower(*pair) for pair in zip(self._factors, rhs, strict=True)])

    def _unmixed(self, solution: Floats) -> Floats:
        if not np.isfinite(solution).all():
            raise SolverError("A Newton system has no finite solution.")
        scaled, parts = np.empty(len(self._order)), self._by_window(solution)
        for window, mixing, part in zip(self._windows, self._mixings, parts, strict=True):
            scaled[self._order[window.core_rows]] = (part @ mixing.matrix)[window.core]
        return np.asarray(scaled * self._one * self._scaling * self._unit)

    def _by_window(self, values: Floats) -> list[Floats]:
        return np.split(values, np.cumsum(self._sizes)[:-1])
