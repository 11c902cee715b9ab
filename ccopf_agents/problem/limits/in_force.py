"""The limit rows in force, and how a party's own injections move them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.problem.ports import Ports
from ccopf_agents.problem.row_keys import RowKeys, row_keys


class Publication(NamedTuple):
    """What the parties tell each other when limits come into force or are dropped."""

    switched: Sequence[Bools]
    """For each party, all its published limits × period: where a row is added, or dropped."""
    by_equation: Floats
    """New limit × own equation: how this party's right-hand side moves the limit's value."""


class PublishedRows:
    """What everyone knows: whose each published limit is, and in which periods it is in force.

    A published limit is one side of a party's limit, with no name.
    """

    def __init__(self) -> None:
        self.owners = np.zeros(0, dtype=np.int64)
        """Of each published limit, by position among the parties."""
        self.limit = self.period = self.since = np.zeros(0, dtype=np.int64)
        """Of each row."""
        self._publications = 0

    def keys(self, block: str) -> RowKeys:
        return row_keys(block, self.limit, self.period, self.owners[self.limit])

    def record(self, switched: Sequence[Bools]) -> None:
        """As in `Publication`. A row that is there is dropped, and one that is not is added."""
        known = np.bincount(self.owners, minlength=len(switched))
        new = [len(own) for own in switched] - known
        self.owners = np.append(self.owners, np.repeat(np.arange(len(switched)), new))
        everyones = np.empty((len(self.owners), switched[0].shape[1]), dtype=bool)
        everyones[np.argsort(self.owners, kind="stable")] = np.vstack(switched)

        stays = ~everyones[self.limit, self.period]
        everyones[self.limit, self.period] = False
        limit, period = np.nonzero(everyones)
        self._publications += 1
        self.limit = np.append(self.limit[stays], limit)
        self.period = np.append(self.period[stays], period)
        self.since = np.append(self.since[stays], np.full(len(limit), self._publications))


class LimitsInForce(PublishedRows):
    """With what only this party knows.

    Its own limit sides count the lower sides from 0, and then the upper sides.
    """

    def __init__(self, position: int, equations: int) -> None:
        """`position` is this party's among all."""
        super().__init__()
        self._position = position
        self.side_of_limit = np.zeros(0, dtype=np.int64)
        """For each published limit, its own side, or −1 if it is another party's."""
        self.by_equation = np.zeros((0, equations))
        """Published limit × own equation, under the linear network model."""
        self.shape = 0, 0
        """Own sides × periods."""

    @property
    def side(self) -> Ints:
        """Of each row; −1 for other parties' rows."""
        return self.side_of_limit[self.limit]

    @property
    def published_sides(self) -> Ints:
        return self.side_of_limit[self.side_of_limit >= 0]

    @property
    def own(self) -> Bools:
        """Own side × period: where a row is in force."""
        return self.by_own_side(np.ones(len(self.limit))) > 0

    def by_own_side(self, by_row: Floats) -> Floats:
        """Own side × period, with 0 where there is no row."""
        spread, is_own = np.zeros(self.shape), self.side >= 0
        spread[self.side[is_own], self.period[is_own]] = by_row[is_own]
        return spread

    def learn(self, publication: Publication, own_sides: Ints) -> None:
        """`own_sides` are all that this party has published, in order."""
        self.record(publication.switched)
        self.side_of_limit = np.full(len(self.owners), -1)
        self.side_of_limit[self.owners == self._position] = own_sides
        self.by_equation = np.vstack([self.by_equation, publication.by_equation])


class Gradients(NamedTuple):
    """Row n of the limits in force moves by `by_equation[vector[n]]` @ this party's rhs."""

    rows: LimitsInForce
    by_equation: Floats
    vector: Ints

    def by_port(self, ports: Ports) -> Floats:
        """Row × port."""
        by_port = (self.by_equation @ ports.mw_rhs)[self.vector]
        if ports.mvar_per_mw.any():
            by_mvar = (self.by_equation @ ports.mvar_rhs)[self.vector]
            by_port += by_mvar * ports.mvar_per_mw.T[self.rows.period]
        return np.asarray(by_port)

    def by_share(self, ports: Ports) -> Floats:
        """Row × port: per MW that a unit gives in answer to the wind error."""
        return np.asarray(self.by_equation @ ports.answer_rhs)[self.vector]

    def left_of(self, by_side: Floats, rhs: Floats) -> Floats:
        """Per row: its entry of `by_side` if it is an own one, less the effect of `rhs`."""
        side, period = self.rows.side, self.rows.period
        values, is_own = (-self.by_equation @ rhs)[self.vector, period], side >= 0
        values[is_own] += by_side[side[is_own], period[is_own]]
        return np.asarray(values)

    def charge(self, prices: Floats) -> Floats:
        """Equation × period: what rows with these prices charge for a unit on its rhs."""
        by_vector = np.zeros((len(self.by_equation), self.rows.shape[1]))
        by_vector[self.vector, self.rows.period] = prices
        return np.asarray(self.by_equation.T @ by_vector)
