"""A run folder, as a script sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.api.tables import Convergence, DeviceTable, Disclosed, Messages, Settlement
from ccopf_agents.api.words import in_words
from ccopf_agents.audit.result import Audit, write_audit
from ccopf_agents.compare.findings import Comparison
from ccopf_agents.compare.gains import compare
from ccopf_agents.devices.table import DEVICES
from ccopf_agents.errors import CcopfError, InputError
from ccopf_agents.exchange.recording import Payload
from ccopf_agents.model.limit_families import Angles, Flows, Voltages
from ccopf_agents.model.result_table import Columns, ResultColumns
from ccopf_agents.model.result_tables import (
    RESULT_TABLES,
    Commitment,
    Dispatch,
    Prices,
    Reserves,
    Ties,
)
from ccopf_agents.run_folder import folder as run_folder
from ccopf_agents.run_folder.convergence import round_errors
from ccopf_agents.run_folder.disclosed import disclosed_in
from ccopf_agents.run_folder.logs import Entry, recorded_messages, select_messages, whole_digest
from ccopf_agents.verify.findings import Verification, write_verification
from ccopf_agents.verify.samples import DEFAULT_SAMPLES


@dataclass(frozen=True, kw_only=True)
class Iso:
    """One ISO's part in a run."""

    name: str
    folder: Path
    pid: int | None
    cost: float | None
    """Of its own generators and devices, in $. None unless the run has a result."""
    bytes_sent: int
    bytes_received: int
    reserve_cost: float = 0.0
    """The part of `cost` that is for reserve, under optimised participation."""
    losses_mwh: float = 0.0
    curtailed_mwh: float = 0.0
    shed_mwh: float = 0.0


class Run:
    """Get one from `run_federation`, `run_central` or `open_run`. Files are read on first use."""

    def __init__(self, folder: run_folder.RunFolder) -> None:
        # A script may change its directory before it asks for a table.
        self._run = run_folder.RunFolder(folder.path.absolute(), folder.summary)

    def __repr__(self) -> str:
        cost = f", {self.cost:,.2f} $" if self._run.summary.has_result else ""
        return f"<Run {self.name!r}: {self.status}{cost}, {self.protocol}, in {self.folder}>"

    @property
    def folder(self) -> Path:
        return self._run.path

    @property
    def name(self) -> str:
        return self._run.summary.name

    @property
    def status(self) -> Literal["optimal", "feasible", "unconfirmed", "infeasible", "failed"]:
        """A `feasible` run has a commitment that is not proven to be the best.

        An `unconfirmed` one has its result, but a fault cut its last messages short.
        """
        return self._run.summary.status

    @property
    def error(self) -> CcopfError | None:
        """Why the run is not optimal."""
        try:
            self._run.summary.raise_unless_optimal()
        except CcopfError as error:
            return error
        return None

    @property
    def protocol(self) -> str:
        """`te`, `secure-sum`, a plug-in's name, or `central`."""
        return self._run.summary.protocol

    @property
    def times(self) -> tuple[datetime, ...]:
        """When each period begins, on the local clock. Empty if the study has no dates."""
        return self._run.federation.calendar.times

    @property
    def cost(self) -> float:
        """Of the whole federation over all periods, in $."""
        return self._result(self._run.summary.objective)

    @property
    def lower_bound(self) -> float | None:
        """In $, under `commitment: optimised`: the cost of a relaxation."""
        return self._run.summary.lower_bound

    @property
    def bound_is_proven(self) -> bool:
        """Whether no commitment can cost less than `lower_bound`."""
        return bool(self._run.summary.bound_is_proven)

    @property
    def curtailed_mwh(self) -> float:
        return self._result(self._run.summary.total("curtailed_mwh"))

    @property
    def shed_mwh(self) -> float:
        return self._result(self._run.summary.total("shed_mwh"))

    @property
    def remarks(self) -> tuple[str, ...]:
        """What operators must be told about the schedule, such as that it sheds load."""
        return self._run.summary.remarks

    @property
    def alone(self) -> bool:
        """Whether each ISO had to meet its own load."""
        return self._run.summary.alone

    @property
    def roles(self) -> tuple[str, ...]:
        """The ISOs of which any two could open the Newton system."""
        return self._run.summary.roles

    @property
    def seconds(self) -> float:
        return self._run.summary.seconds

    @property
    def caveats(self) -> tuple[str, ...]:
        """What this run did not keep secret."""
        return self._run.summary.caveats

    @property
    def isos(self) -> dict[str, Iso]:
        """Those whose data is in the folder."""
        return {
            name: Iso(
                name=name,
                folder=agent.path,
                pid=agent.summary.pid,
                cost=agent.summary.own_cost,
                bytes_sent=agent.summary.bytes_sent,
                bytes_received=agent.summary.bytes_received,
                reserve_cost=agent.summary.reserve_cost or 0.0,
                losses_mwh=agent.summary.losses_mwh or 0.0,
                curtailed_mwh=agent.summary.curtailed_mwh or 0.0,
                shed_mwh=agent.summary.shed_mwh or 0.0,
            )
            for name, agent in self._run.agents.items()
        }

    @cached_property
    def dispatch(self) -> Dispatch:
        return self._table(Dispatch)

    @cached_property
    def prices(self) -> Prices:
        return self._table(Prices)

    @cached_property
    def flows(self) -> Flows:
        return self._table(Flows)

    @cached_property
    def ties(self) -> Ties:
        return self._table(Ties)

    @cached_property
    def voltages(self) -> Voltages:
        return self._table(Voltages)

    @cached_property
    def angles(self) -> Angles:
        """Empty unless the study limits angle differences."""
        return self._table(Angles)

    @cached_property
    def reserves(self) -> Reserves:
        """Empty unless units answer the wind error."""
        return self._table(Reserves)

    @cached_property
    def commitment(self) -> Commitment:
        """Empty unless the study has `commitment`."""
        return self._table(Commitment)

    @cached_property
    def devices(self) -> dict[str, DeviceTable]:
        """By the name of the kind's file, such as `storage`. Empty for a kind that no ISO has."""
        tables = {
            key: DeviceTable._joined(
                self._by_iso(key), ("iso", "period", *kind.label_columns(), *kind.result_columns)
            )
            for key, kind in DEVICES.items()
        }
        return {key: in_words(table, self._run) for key, table in tables.items()}

    @cached_property
    def settlement(self) -> Settlement:
        """Needs the folders of all ISOs. Empty where each stood alone."""
        periods = np.arange(1, self._run.federation.periods + 1)
        table = Settlement._joined(
            {
                iso: {
                    "period": np.repeat(periods, len(trades)),
                    "far_iso": np.tile(list(trades), len(periods)),
                    "export_mw": np.ravel([t.export_mw for t in trades.values()], order="F"),
                    "payment": np.ravel([t.payment for t in trades.values()], order="F"),
                }
                for iso, trades in self._run.settlement.items()
                if trades
            }
        )
        return in_words(table, self._run)

    @cached_property
    def messages(self) -> Messages:
        """Of a failed run too. Empty for a central one."""
        return _from_rows(Messages, [(iso, *message) for iso, message in self._entries()])

    @cached_property
    def disclosed(self) -> Disclosed:
        """As `ccopf logs --disclosed`. Empty for a central run."""
        return _from_rows(Disclosed, disclosed_in(self._run, self._entries()))

    @cached_property
    def consensus(self) -> Convergence:
        """Empty unless the protocol is `te`, and then the run must have been recorded."""
        return _from_rows(Convergence, round_errors(self._run))

    def message_values(self, digest: str) -> dict[str, NDArray[Any]]:
        """The arrays of the message whose digest starts so. The run must have been recorded."""
        return dict(self._recorded[whole_digest(digest, self._recorded)].arrays())

    def verify(self, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Verification:
        """As `ccopf verify`. A check that does not hold is no error: read `passed`."""
        from ccopf_agents.verify.check import verify_run

        verification = verify_run(self._run, samples, seed)
        write_verification(self._run, verification)
        return verification

    def audit(self, *coalition: str, with_map: bool = False) -> Audit:
        """As `ccopf audit`, with `--as` for each name. The run must have been recorded."""
        from ccopf_agents.audit.run import audit_run

        audit = audit_run(self.folder, coalition, with_map=with_map)
        write_audit(self.folder, audit)
        return audit

    def report(self) -> Path:
        """As `ccopf report`. Returns the page's path."""
        from ccopf_agents.report.page import write_report

        return write_report(self.folder)

    @cached_property
    def _files(self) -> dict[str, Mapping[str, Columns]]:
        for agent in self._run.summary.agents:
            if agent.name not in self._run.agents:
                raise InputError(
                    f"{self.folder} lacks the folder of {agent.name}. Put it back, or open one "
                    "ISO's own folder."
                )
        return {name: agent.tables() for name, agent in self._run.agents.items()}

    @cached_property
    def _recorded(self) -> dict[str, Payload]:
        return recorded_messages(self._run)

    def _entries(self) -> list[Entry]:
        """ISO by ISO, each in the order of time."""
        entries = [] if self.protocol == "central" else select_messages(self._run)
        place = {name: n for n, name in enumerate(self._run.agents)}
        return sorted(entries, key=lambda entry: place[entry.agent])

    def _table[T: ResultColumns](self, kind: type[T]) -> T:
        file = next(table.file for table in RESULT_TABLES if table.api is kind)
        return in_words(kind._joined(self._by_iso(file)), self._run)

    def _by_iso(self, file: str) -> dict[str, Columns]:
        return {iso: own[file] for iso, own in self._files.items() if file in own}

    def _result(self, value: float | None) -> float:
        if value is None:
            raise InputError(f"{self.folder} holds no results: its status is {self.status!r}.")
        return value


def open_run(folder: str | PathLike[str]) -> Run:
    """The folder of an earlier run, whatever its status, or of one ISO's part in it."""
    return Run(run_folder.open_run_folder(Path(folder)))


def compare_runs(
    a: Run | str | PathLike[str],
    b: Run | str | PathLike[str],
    *,
    page: str | PathLike[str] | None = None,
) -> Comparison:
    """As `ccopf compare`: what each ISO gains from `a` to `b`, two runs or their folders."""
    folders = (run.folder if isinstance(run, Run) else Path(run) for run in (a, b))
    comparison = compare(*map(run_folder.open_run_folder, folders))
    if page is not None:
        from ccopf_agents.report.gains import write_comparison

        write_comparison(comparison, Path(page))
    return comparison


def _from_rows[T: ResultColumns](kind: type[T], rows: Sequence[tuple[Any, ...]]) -> T:
    def column(values: tuple[Any, ...]) -> NDArray[Any]:
        return np.fromiter(values, object) if isinstance(values[0], tuple) else np.array(values)

    return kind(*map(column, zip(*rows, strict=True))) if rows else kind._joined({})
