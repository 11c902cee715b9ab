"""What PP-AAC's messages tell about a neighbour's addend to the total demand."""

from math import ceil, log
from typing import NamedTuple

import numpy as np

from ccopf_agents.audit.view import RecordEndedError, View
from ccopf_agents.exchange.schedule import ConsensusRounds
from ccopf_agents.model.arrays import Floats

_NOISE_GONE = 1e-12
"""Of the first noise. PP-AAC goes on adding noise for longer."""
_ROUNDS_FITTED = 20
_ANY_ADDEND = 100.0
"""In units of the first noise: so wide that the estimate assumes nothing about the addend."""


class Addend(NamedTuple):
    demand_mw: Floats
    sees_all_inputs: bool
    method: str


def estimate_addends(view: View) -> dict[str, Addend]:
    """For each neighbour of the coalition. A message is the last mix plus δ(k) − δ(k−1)."""
    members, gamma = view.federation.members, view.federation.noise_gamma
    total_mw = view.opened("loads")["demand_mw"]
    heard = _messages(view, ceil(log(_NOISE_GONE) / log(gamma)) if gamma else 1)
    schedule = ConsensusRounds.of(view.federation)
    mix = schedule.fixed_mix
    is_heard = ~np.isnan(heard[0, :, 0])
    heard = np.nan_to_num(heard)
    fitted = _least_noise(view, mix, heard[:_ROUNDS_FITTED], is_heard, total_mw)

    addends = {}
    for n, name in enumerate(members):
        if name in view.insiders or not is_heard[n]:
            continue
        if is_heard[schedule.weights[n] > 0].all():
            later_noise = (heard[1:, n] - mix[n] @ heard[:-1]).sum(axis=0)
            method = "the noise of later rounds, added up, cancels that of the first"
            addends[name] = Addend(heard[0, n] + later_noise, True, method)
        else:
            addends[name] = Addend(fitted[n], False, "best linear estimate from all that is heard")
    return addends


def _messages(view: View, rounds: int) -> Floats:
    """Round × sender × period; NaN for the senders that the coalition does not hear."""
    members = view.federation.members
    heard = np.full((rounds, len(members), view.federation.periods), np.nan)
    for name, insider in view.insiders.items():
        if not insider.payloads("kept", "loads"):
            raise RecordEndedError
        for payload in insider.payloads("sent", "loads") + insider.payloads("received", "loads"):
            sender = name if payload.direction == "sent" else payload.peers[0]
            if payload.round <= rounds:
                heard[payload.round - 1, members.index(sender)] = payload.arrays()["demand_mw"]
    return heard


def _least_noise(
    view: View, mix: Floats, heard: Floats, is_heard: np.ndarray, total_mw: Floats
) -> Floats:
    """Member × period: the addends that explain the messages and the total with the least noise."""
    members, gamma = view.federation.members, view.federation.noise_gamma
    hidden = np.isin(members, view.others)
    count, rounds = int(hidden.sum()), len(heard)
    reach = np.append(_ANY_ADDEND, gamma ** np.arange(rounds) * (gamma > 0))
    # The unknowns are the addends, then each round's δ, all in units of their reach.
    unknowns = np.diag(np.repeat(reach, count)).reshape(rounds + 1, count, -1)
    own_mw = sum(formulation.demand_mw for formulation in view.formulations.values())
    rows, values = [unknowns[0].sum(axis=0)], [total_mw - own_mw]
    among, from_own = mix[hidden][:, hidden], mix[hidden][:, ~hidden]
    state, known = unknowns[0], np.zeros((count, heard.shape[2]))
    for k, noise in enumerate(unknowns[1:]):
        message = state + noise
        rows.append(message[is_heard[hidden]])
        values.append((heard[k, hidden] - known)[is_heard[hidden]])
        state, known = among @ message - noise, among @ known + from_own @ heard[k, ~hidden]
    addends = np.zeros(heard.shape[1:])
    addends[hidden] = unknowns[0] @ np.linalg.lstsq(np.vstack(rows), np.vstack(values))[0]
    return addends
