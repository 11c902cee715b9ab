"""(P1), the masked quadratic program, as one ISO received it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ccopf_agents.exchange.channel import Arrays
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.problem.row_keys import LIMITS, RowKeys


@dataclass(frozen=True, eq=False)
class MaskedBlock:
    """One ISO's columns. Its part of family k's row in period t is `basis[k] @ coefficients[t]`."""

    hessian: Floats
    linear: Floats
    rows: Floats
    lower: Floats
    upper: Floats
    basis: Floats
    coefficients: Floats

    @classmethod
    def unpack(cls, sent: Arrays) -> MaskedBlock:
        size = len(sent["masked_cost"])
        triangle = np.zeros((size, size))
        triangle[np.tri(size, dtype=bool)] = sent["masked_hessian"]
        limits, rank = sent["limit_basis"].shape
        periods = len(sent["masked_limit_rows"])
        balances = len(sent["masked_supply"]) // periods
        basis = np.zeros((balances + limits, balances + rank))
        basis[:balances, :balances], basis[balances:, balances:] = (
            np.eye(balances),
            sent["limit_basis"],
        )
        balance_rows = sent["masked_supply"].reshape(periods, balances, size)
        return cls(
            hessian=triangle + np.tril(triangle, -1).T,
            linear=sent["masked_cost"],
            rows=sent["masked_rows"],
            lower=sent["masked_lower"],
            upper=sent["masked_upper"],
            basis=basis,
            coefficients=np.hstack([balance_rows, sent["masked_limit_rows"]]),
        )


@dataclass(frozen=True, eq=False)
class MaskedProgram:
    """Coupling rows are family × period: the balances, then each limit with both its bounds."""

    blocks: dict[str, MaskedBlock]
    lower: Floats
    upper: Floats
    keys: RowKeys

    @cached_property
    def balances(self) -> int:
        """How many families are balances."""
        return int(np.count_nonzero(self.keys["block"][:, 0] != LIMITS))

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Each member's variables."""
        ends = np.cumsum([len(block.linear) for block in self.blocks.values()]).tolist()
        return {m: slice(*span) for m, *span in zip(self.blocks, [0, *ends], ends, strict=False)}

    @cached_property
    def parts(self) -> list[tuple[MaskedBlock, slice]]:
        """The blocks that have variables."""
        return [(b, self.spans[m]) for m, b in self.blocks.items() if len(b.linear)]

    def joined(self, field: str) -> Floats:
        return np.concatenate([getattr(block, field) for block in self.blocks.values()])

    def diagonal(self, field: str) -> Floats:
        return np.asarray(block_diag(*(getattr(block, field) for block, _ in self.parts)))

    def hessian_times(self, x: Floats) -> Floats:
        return np.concatenate([b.hessian @ x[self.spans[m]] for m, b in self.blocks.items()])

    def local(self, x: Floats) -> Floats:
        return np.concatenate([b.rows @ x[self.spans[m]] for m, b in self.blocks.items()])

    def coupling_rows(self, family: Ints, period: Ints) -> Floats:
        rows = np.empty((len(family), len(self.joined("linear"))))
        for t in np.unique(period):
            now = np.flatnonzero(period == t)
            for block, span in self.parts:
                rows[now, span] = block.basis[family[now]] @ block.coefficients[t]
        return rows

    def coupling_values(self, x: Floats) -> Floats:
        values = np.zeros_like(self.upper)
        for block, span in self.parts:
            values += block.basis @ (block.coefficients @ x[span]).T
        return values

    def cost(self, x: Floats) -> float:
        return float(x @ (self.hessian_times(x) / 2 + self.joined("linear")))

    def worst_violation(self, x: Floats) -> float:
        local, coupling = self.local(x), self.coupling_values(x)
        excess = [self.joined("lower") - local, local - self.joined("upper")]
        excess += [self.lower - coupling, coupling - self.upper]
        return float(max(part.max(initial=0.0) for part in excess))
