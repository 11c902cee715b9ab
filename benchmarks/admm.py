"""The plug-in in examples/admm beside our protocols. As a program, it sweeps ADMM's penalty."""

import argparse
import sys
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import ccopf_agents as ccopf
from benchmarks.bench import Bench
from benchmarks.measure import print_table, reference_study, timed, use_two_cores, write_study
from ccopf_agents.exchange.message_log import LoggedMessage, read_messages
from ccopf_agents.protocols.preflight import check_runnable
from ccopf_agents.study.load import load_study
from tests.support.commands import CCOPF
from tests.support.installed import install_admm

PENALTIES = (0.003, 0.01, 0.03, 0.1, 0.3)
COLUMNS = ["Exchanges", "Cost error", "Worst breach (MW)", "Time (s)", "CPU time (s)", "MB sent"]
COLUMNS += ["Hops in sequence"]


class Day(NamedTuple):
    penalty: float
    """The best of the sweep."""
    stops: tuple[dict[str, float], ...]
    """ADMM's options in each of its runs."""
    sweep_exchanges: int


DAYS = {
    "ieee118_all": Day(0.03, ({"tolerance": 10}, {"most_exchanges": 5000}), 3000),
    "texas2000": Day(0.01, ({"most_exchanges": 3000},), 400),
}


def dc_day(name: str, protocol: str, **options: float) -> dict:
    """ADMM needs a link wherever there is a tie line, so all protocols get those links."""
    study = reference_study(name) | {"wind": "none", "power_flow": "dc", "topology": "ties"}
    study["limits"] = study["limits"] | {"voltages": "none"}
    own = {"protocol_options": options | {"accept_unconverged": 1}} if options else {}
    return study | {"protocol": protocol} | own


def hops_in_sequence(logs: Mapping[str, Sequence[LoggedMessage]]) -> int:
    """The longest chain of messages of which each was sent after the one before it was read."""
    unread = {name: deque(log) for name, log in logs.items()}
    depth, under_way = dict.fromkeys(logs, 0), defaultdict(deque)
    while left := sum(map(len, unread.values())):
        for name, log in unread.items():
            while log and (log[0].direction == "sent" or under_way[log[0].peer, name]):
                message = log.popleft()
                if message.direction == "sent":
                    under_way[name, message.peer].append(depth[name] + 1)
                else:
                    depth[name] = max(depth[name], under_way[message.peer, name].popleft())
        if sum(map(len, unread.values())) == left:
            raise ValueError("A message was received that no log has as sent.")
    return max(depth.values())


def measured(study: dict) -> list[str]:
    """`COLUMNS`, from one run. Its accuracy is that which `verify` finds."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        command = [*CCOPF, "run", write_study(study, folder), "--out", folder / "run"]
        seconds, cpu_s, _ = timed(command, install_admm(folder / "site"))
        run = ccopf.open_run(folder / "run")
        optimum, isos = run.verify().optimum, run.isos.values()
        logs = {iso.name: list(read_messages(iso.folder)) for iso in isos}
    rounds = [m.round for log in logs.values() for m in log if m.phase == "admm:send"]
    return [
        f"{max(rounds):,}" if rounds else "",
        f"{abs(optimum.relative_gap):.0e}",
        f"{optimum.worst_excess_mw:.2g}",
        *(f"{value:.1f}" for value in (seconds, cpu_s, sum(iso.bytes_sent for iso in isos) / 1e6)),
        f"{hops_in_sequence(logs):,}",
    ]


def _comparison() -> Iterator[list[str]]:
    for name, day in DAYS.items():
        print(f"Measuring ADMM against ours on {name}", file=sys.stderr, flush=True)
        for protocol in "te", "secure-sum":
            loaded = load_study(dc_day(name, protocol))
            try:
                check_runnable(loaded.federation, loaded.regions)
            except ccopf.InputError:
                figures = ["too large for this machine", *[""] * (len(COLUMNS) - 1)]
            else:
                figures = measured(dc_day(name, protocol))
            yield [f"`{name}`", f"`{protocol}`", *figures]
        for stop in day.stops:
            label = f"`admm`, tolerance {stop['tolerance']}" if "tolerance" in stop else "`admm`"
            yield [f"`{name}`", label, *measured(dc_day(name, "admm", penalty=day.penalty, **stop))]


def admm(_: Bench) -> None:
    """It has no target, and so a table of its own."""
    print_table(["DC day", "Protocol", *COLUMNS], _comparison())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--day", choices=DAYS, action="append", help="by default both")
    parser.add_argument("--penalties", type=float, nargs="+", default=PENALTIES)
    parser.add_argument("--exchanges", type=int, help="the most for one run")
    options = parser.parse_args()
    use_two_cores()

    def rows() -> Iterator[list[object]]:
        for name in options.day or DAYS:
            most = options.exchanges or DAYS[name].sweep_exchanges
            for penalty in options.penalties:
                study = dc_day(name, "admm", penalty=penalty, most_exchanges=most)
                yield [f"`{name}`", penalty, *measured(study)]

    print_table(["DC day", "Penalty", *COLUMNS], rows())


if __name__ == "__main__":
    main()
