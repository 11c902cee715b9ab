"""Steps 2 and 3 of the paper: mask the own block of the problem, and share it."""

import numpy as np

from ccopf_agents.exchange.blocks import Shapes
from ccopf_agents.exchange.channel import Arrays
from ccopf_agents.model.arrays import Floats
from ccopf_agents.protocols.te.exchanges import Exchanges
from ccopf_agents.protocols.te.formulate import Formulated
from ccopf_agents.protocols.te.masked_program import MaskedBlock, MaskedProgram
from ccopf_agents.protocols.te.masks import Mask, random_factors, random_rotation


def encrypt(formulated: Formulated, rng: np.random.Generator) -> tuple[Floats, Arrays]:
    """Mₙ, and what this ISO shares.

    Nothing is sent twice. MᵀΛM goes as one triangle, and a row with both its bounds. The limit
    rows UₙMₙ go as a product: an orthonormal basis of the range of Φₙ, and the rows in that
    basis. Either form follows from the other.
    """
    own = formulated.program.variables
    periods, variables = formulated.formulation.federation.periods, len(own.linear)
    mask = Mask(variables, rng).matrix
    factors = random_factors(len(own.lower), rng)
    hessian = mask.T @ (own.curvature[:, None] * mask)

    directions, strengths, _ = np.linalg.svd(formulated.sensitivities, full_matrices=False)
    basis = directions[:, strengths > 1e-13 * strengths.max(initial=0.0)]
    basis = basis @ random_rotation(basis.shape[1], rng)
    units = formulated.sensitivities.shape[1]
    by_period = (
        (formulated.unit_output @ mask).reshape(units, periods, variables).transpose(1, 0, 2)
    )
    by_time = np.argsort(formulated.program.period, kind="stable")
    return mask, {
        "masked_hessian": hessian[np.tri(variables, dtype=bool)],
        "masked_cost": own.linear @ mask,
        "masked_rows": factors[:, None] * (own.rows @ mask),
        "masked_lower": factors * own.lower,
        "masked_upper": factors * own.upper,
        "masked_supply": formulated.program.coupling_matrix()[by_time] @ mask,
        "limit_basis": basis,
        "masked_limit_rows": (basis.T @ formulated.sensitivities) @ by_period,
    }


def share(formulated: Formulated, own: Arrays, exchanges: Exchanges) -> MaskedProgram:
    """(P1), from everyone's masked blocks."""
    federation = formulated.formulation.federation
    rows, variables = own["masked_rows"].shape
    sizes = exchanges.counts(
        "block_sizes", variable_count=variables, row_count=rows, rank=own["limit_basis"].shape[1]
    )

    def shapes(member: str) -> Shapes:
        variables, rows, rank = sizes[member].values()
        return {
            "masked_hessian": (variables * (variables + 1) // 2,),
            "masked_cost": (variables,),
            "masked_rows": (rows, variables),
            "masked_lower": (rows,),
            "masked_upper": (rows,),
            "masked_supply": (len(own["masked_supply"]), variables),
            "limit_basis": (len(own["limit_basis"]), rank),
            "masked_limit_rows": (federation.periods, rank, variables),
        }

    blocks = exchanges.share("blocks", own, shapes)
    unpacked = {member: MaskedBlock.unpack(block) for member, block in blocks.items()}
    return MaskedProgram(unpacked, formulated.lower, formulated.upper, formulated.keys)
