"""The paper's section IV-B on a matrix that is no grid's."""

from itertools import pairwise

import numpy as np

from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.memory import run_in_threads
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.wind import Wind
from ccopf_agents.protocols.te.exchanges import Exchanges
from ccopf_agents.protocols.te.masked_inverse import masked_inverse


def test_nine_parties_on_a_ring_each_get_their_columns_of_the_inverse():
    matrix, members = np.random.default_rng(0).standard_normal((18, 18)), tuple("abcdefghi")
    ring = tuple(pairwise([*members, members[0]]))
    federation, graph = Federation("ring", members, ring, 1, Wind.none(1)), Graph(members, ring)
    shape = dict.fromkeys(members, 2), dict.fromkeys(members, np.arange(18))

    def party(channel):
        peers = Peers(channel, graph)
        own_rows = matrix.reshape(9, 2, 18)[peers.index]
        return masked_inverse(Exchanges(peers, federation), own_rows, *shape)

    columns = run_in_threads(graph, party).values()
    np.testing.assert_allclose(np.hstack(list(columns)), np.linalg.inv(matrix), atol=1e-11)
