"""The second question: do the chance constraints hold? Found by sampling, with no quantile."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import betaincinv

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.wind import Mixture, Wind
from ccopf_agents.verify.ac_samples import Breaks, count_ac_breaks
from ccopf_agents.verify.findings import ChanceCheck, Rate, Risk
from ccopf_agents.verify.group import Constraints, alike_periods
from ccopf_agents.verify.operation import Operation
from ccopf_agents.verify.samples import FEWEST_SAMPLES

CONFIDENCE = 0.9999
"""That all intervals hold at once, and so that a correct run passes."""
_BALANCE_SAMPLES_PER_SAMPLE = 20
_SAMPLES_PER_AC_SAMPLE = 10
_AC_ALLOWANCE = 1.3
"""How many times its target a limit may break under AC, whose margins are linear: 6.5% for 5%."""
_BATCH = 5_000
_ROWS_AT_ONCE = 200


def check_chance(
    operation: Operation, constraints: Sequence[Constraints], samples: int, seed: int
) -> ChanceCheck:
    wind, rng = operation.federation.wind, np.random.default_rng(seed)
    uncertain = [group for group in constraints if group.risk]
    network = [group for group in uncertain if group.is_ac or group.by_farm is not None]
    balance = [group for group in uncertain if group not in network]
    balance_samples = _BALANCE_SAMPLES_PER_SAMPLE * samples
    notes: tuple[str, ...] = ()
    if operation.is_ac:
        samples, allowed = max(samples // _SAMPLES_PER_AC_SAMPLE, FEWEST_SAMPLES), _AC_ALLOWANCE
        network_counts, any_counts, unsolved = count_ac_breaks(operation, network, samples, rng)
        notes = tuple(_ac_notes(operation, samples, unsolved))
    else:
        network_counts, any_counts, _ = _count_network_breaks(network, wind, samples, rng)
        allowed = 1.0
    balance_counts = _count_balance_breaks(balance, wind, balance_samples, rng)

    # Bonferroni: each end of each interval gets an equal part of the chance to be wrong.
    intervals = len(any_counts) + sum(2 * group.value.size for group in uncertain)
    tail = (1 - CONFIDENCE) / (2 * intervals)
    risks = [
        risk
        for groups, counts, total, allowance in (
            (balance, balance_counts, balance_samples, 1.0),
            (network, network_counts, samples, allowed),
        )
        for group, count in zip(groups, counts, strict=True)
        for risk in _risks(group, count, total, tail, allowance)
    ]
    risks.sort(key=lambda risk: (risk.passed, -risk.rate / risk.target))
    return ChanceCheck(
        passed=all(risk.passed for risk in risks),
        samples=samples,
        balance_samples=balance_samples if balance else samples,
        seed=seed,
        confidence=CONFIDENCE,
        risks=tuple(risks),
        any_limit=tuple(rates(any_counts, samples, tail)),
        notes=notes,
    )


def _ac_notes(operation: Operation, samples: int, unsolved: int) -> Iterator[str]:
    federation = operation.federation
    yield (
        "Each sample is an AC power flow in every period. The margins allow only for the error's "
        f"linear effect, so a limit on the network may break in up to "
        f"{_AC_ALLOWANCE * federation.risk_state:.2%} of samples."
    )
    if unsolved:
        yield (
            f"{unsolved:,} of {samples * federation.periods:,} AC power flows found no solution. "
            "Each counts as breaking every limit."
        )


def rates(counts: Ints, samples: int, tail: float) -> list[Rate]:
    """With Clopper and Pearson's exact interval, each end wrong with probability `tail`."""
    others = samples - counts
    low = np.where(counts > 0, betaincinv(np.maximum(counts, 1), others + 1, tail), 0.0)
    high = np.where(others > 0, 1 - betaincinv(np.maximum(others, 1), counts + 1, tail), 1.0)
    return [Rate(*row) for row in np.column_stack([counts / samples, low, high]).tolist()]


def _risks(
    group: Constraints, counts: Ints, samples: int, tail: float, allowance: float
) -> Iterator[Risk]:
    """`counts` is side × element × period. Where nothing breaks, the least room is the worst."""
    room, most = group.room(), counts.max(axis=(0, 2))
    room[counts < most[:, None]] = np.nan
    for row, found in enumerate(rates(most, samples, tail)):
        side, period = np.unravel_index(np.nanargmin(room[:, row]), room[:, row].shape)
        yield Risk(
            group.kind,
            *group.names[row],
            side="upper" if side else "lower",
            period=int(period) + 1,
            target=group.risk,
            rate=found.rate,
            low=found.low,
            high=found.high,
            passed=found.low <= group.risk or found.rate <= allowance * group.risk,
        )


def _count_network_breaks(
    groups: Sequence[Constraints], wind: Wind, samples: int, rng: np.random.Generator
) -> Breaks:
    """How many samples break each side of each limit, and any limit, in each period.

    The network is linear, so a sample's flows are the schedule's plus those of its errors.
    """
    by_side = np.concatenate([group.room() + group.tolerance for group in groups], axis=1)
    room = np.vstack(list(by_side))
    counts = np.zeros(room.shape, dtype=np.int64)
    any_counts = np.zeros(room.shape[1], dtype=np.int64)
    by_total = np.vstack([group.by_total for group in groups if group.by_total is not None])
    for mixture, sets in alike_periods(wind, by_total):
        for errors in _batches(mixture, samples, rng, _BATCH):
            for periods in sets:
                responses = np.vstack([group.response(wind, periods[0]) for group in groups])
                each, some = _breaks(np.vstack([-responses, responses]), room[:, periods], errors)
                counts[:, periods] += each
                any_counts[periods] += some
    ends = np.cumsum([len(group.names) for group in groups])[:-1]
    return Breaks(np.split(counts.reshape(by_side.shape), ends, axis=1), any_counts)


def _breaks(toward: Floats, room: Floats, errors: Floats) -> tuple[Ints, Ints]:
    """How many `errors` move each row, and any row, further than its room in each period."""
    counts = np.zeros(room.shape, dtype=np.int64)
    in_reach = np.flatnonzero(np.abs(toward) @ np.abs(errors).max(axis=0) > room.min(axis=1))
    any_broken = np.zeros((room.shape[1], len(errors)), dtype=bool)
    for start in range(0, len(in_reach), _ROWS_AT_ONCE):
        rows = in_reach[start : start + _ROWS_AT_ONCE]
        moves = toward[rows] @ errors.T
        reached = moves.max(axis=1)[:, None] > room[rows]
        for period in np.flatnonzero(reached.any(axis=0)):
            near = reached[:, period]
            broken = moves[near] > room[rows[near], period, None]
            counts[rows[near], period] = np.count_nonzero(broken, axis=1)
            any_broken[period] |= broken.any(axis=0)
    return counts, np.count_nonzero(any_broken, axis=1)


def _count_balance_breaks(
    groups: Sequence[Constraints], wind: Wind, samples: int, rng: np.random.Generator
) -> list[Ints]:
    """Supply and capacities see only the total error, which is cheap to sample many times."""
    capacity_mw = wind.capacity_mw
    counts = [np.zeros((2, *group.value.shape), dtype=np.int64) for group in groups]
    for error, periods in wind.mixtures_in_use() if groups else ():
        means, variances = error.means @ capacity_mw, capacity_mw @ error.covariances @ capacity_mw
        total = Mixture(error.weights, means[:, None], variances[:, None, None])
        for batch in _batches(total, samples, rng, 100 * _BATCH):
            totals_mw = np.sort(batch[:, 0])
            for group, count in zip(groups, counts, strict=True):
                assert group.by_total is not None
                toward = np.stack([-group.by_total, group.by_total])[:, :, periods]
                room = group.room()[:, :, periods] + group.tolerance
                edge_mw = room / np.where(toward == 0, 1.0, toward)
                count[:, :, periods] += np.select(
                    [toward > 0, toward < 0],
                    [
                        len(totals_mw) - np.searchsorted(totals_mw, edge_mw, side="right"),
                        np.searchsorted(totals_mw, edge_mw),
                    ],
                    len(totals_mw) * (room < 0),
                )
    return counts


def _batches(error: Mixture, samples: int, rng: np.random.Generator, size: int) -> Iterator[Floats]:
    for start in range(0, samples, size):
        yield error.sample(min(size, samples - start), rng)
