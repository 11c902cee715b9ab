"""The whole grid's network equations, from every region's boundary equivalent.

Given the states x_far at the far ends of its tie lines, a region's own states are
A⁻¹(rhs − C x_far). The rows of −A⁻¹C for its boundary buses are its equivalent. Together the
equivalents form a small system that ties all boundary states to each other.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf_agents.exchange.relay import relay_on_tree
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.model.network import Network, factor_network
from ccopf_agents.problem.limits.in_force import Publication
from ccopf_agents.protocols.opening import Boundary, check_counts


class BoundarySystem:
    def __init__(self, network: Network, boundary: Boundary, sums: SecureSum) -> None:
        self._sums, self._own, peers = sums, network.own_states, sums.peers
        self._factors = factor_network(network.matrix[:, : self._own])
        self._to_far = network.matrix[:, self._own :]
        self._edge = network.states_of(boundary.own_buses)
        far = {member: network.states_of(slots) for member, slots in boundary.far_slots.items()}
        self._far_count = {member: len(states) for member, states in far.items()}
        first = boundary.first_slots * network.states_per_bus

        self._by_far_state = -self._factors.solve(self._to_far.toarray())
        equivalent = self._by_far_state[self._edge]
        shapes = {
            member: {"equivalent": (int(first[n + 1] - first[n]), len(far[member]))}
            for n, member in enumerate(peers.members)
        }
        equivalents = relay_on_tree(peers, "equivalents", {"equivalent": equivalent}, shapes)
        self._slots = {m: slice(first[n], first[n + 1]) for n, m in enumerate(peers.members)}
        blocks = [equivalents[member]["equivalent"] for member in far]
        columns = [np.tile(far[m], len(block)) for m, block in zip(far, blocks, strict=True)]
        row_starts = np.append(
            0, np.repeat(list(self._far_count.values()), np.diff(first)).cumsum()
        )
        identity = sparse.eye_array(first[-1], format="csr")
        entries = np.concatenate(blocks, axis=None), np.concatenate(columns), row_starts
        self._system = system = factor_network(identity - sparse.csr_array(entries, identity.shape))
        self._own_far = identity[far[peers.name]]
        own_columns = np.eye(first[-1], len(self._edge), -first[peers.index])

        self._response: Floats = system.solve(own_columns)[np.concatenate(list(far.values()))]
        """Every member's far states × this region's boundary states, with its own far ones at 0."""
        ends = np.cumsum(list(self._far_count.values()))
        self._rows = {m: slice(end - len(far[m]), end) for m, end in zip(far, ends, strict=True)}
        self._published = dict.fromkeys(peers.members, 0)
        """How many limits each member has published so far."""

    def states(self, phase: str, rhs: Floats) -> Floats:
        """This region's own and far states when every region applies its `rhs`. All call this."""
        alone = self._factors.solve(rhs)
        share = self._response @ alone[self._edge]
        far = self._sums.addressed(phase, "far_states", share, self._rows)
        return np.concatenate([alone + self._by_far_state @ far, far])

    def sensitivity(self, phase: str, by_state: Floats) -> Floats:
        """Each region learns the total at its own boundary buses only. All call this."""
        own, far = np.split(by_state, [self._own])
        share = self._charge_by_far @ (far + self._by_far_state.T @ own)
        own = own.copy()
        own[self._edge] += self._sums.addressed(phase, "boundary_charges", share, self._slots)
        return np.asarray(self._factors.solve(own, trans="T"))

    @cached_property
    def _charge_by_far(self) -> Floats:
        """All boundary states × this region's far states."""
        return np.asarray(self._system.solve(self._own_far.T.toarray(), trans="T"))

    def publish(self, new_rows: sparse.csr_array, switched: Bools) -> Publication:
        """Others get each only as a row over this region's far states, with no name or bound."""
        peers = self._sums.peers
        direct = self._factors.solve(new_rows[:, : self._own].T.toarray(), trans="T").T
        by_far = new_rows[:, self._own :].toarray() - direct @ self._to_far
        counts = relay_on_tree(peers, "row_counts", {"row_count": np.array([len(direct)])})
        check_counts(counts)
        new, shapes = {m: int(told["row_count"][0]) for m, told in counts.items()}, {}
        for member, count in new.items():
            self._published[member] += count
            shapes[member] = {
                "limit_rows": (count, self._far_count[member]),
                "limit_periods": (self._published[member], switched.shape[1]),
            }
        own = {"limit_rows": by_far, "limit_periods": switched.astype(np.uint8)}
        rows = relay_on_tree(peers, "rows", own, shapes)

        by_equation = self._sensitivities({m: theirs["limit_rows"] for m, theirs in rows.items()})
        by_equation[np.repeat([member == peers.name for member in new], [*new.values()])] += direct
        return Publication([theirs["limit_periods"] > 0 for theirs in rows.values()], by_equation)

    def _sensitivities(self, by_far: dict[str, Floats]) -> Floats:
        """Row × own equation: how this region's rhs moves each owner's `rows @ its far states`."""
        by_edge = np.concatenate(
            [rows @ self._response[self._rows[m]] for m, rows in by_far.items()]
        )
        by_state = np.zeros((self._own, len(by_edge)))
        by_state[self._edge] = by_edge.T
        return np.asarray(self._factors.solve(by_state, trans="T").T)
