"""Read a run folder: that of a whole federation, or of a single ISO."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ccopf_agents.errors import InputError
from ccopf_agents.exchange.message_log import LOG_NAME
from ccopf_agents.run_folder import layout
from ccopf_agents.run_folder.summary import AgentSummary, Failure, Summary, read_summary

# Files are read, and their readers imported, on first use: `ccopf run` and `logs` need few.
if TYPE_CHECKING:
    from ccopf_agents.accounts.account import Account
    from ccopf_agents.accounts.settlement import Settlement
    from ccopf_agents.model.arrays import Bools, Floats
    from ccopf_agents.model.federation import Federation
    from ccopf_agents.model.region import Region
    from ccopf_agents.model.result import RegionResult
    from ccopf_agents.model.result_table import Columns, ResultTable


@dataclass(frozen=True)
class RunFolder:
    path: Path
    summary: Summary

    @cached_property
    def federation(self) -> Federation:
        return _read_federation(self.path)

    @cached_property
    def agents(self) -> dict[str, AgentFolder]:
        """The ISOs whose folders are here, in the members' order."""
        from ccopf_agents.study.regions.names import name_problem

        agents = {}
        for entry in self.summary.agents:
            if problem := name_problem(entry.name):
                raise InputError(f"{self.path / layout.SUMMARY}: {problem}")
            alone = self.summary.scope == "agent"
            folder = self.path if alone else layout.agent_folder(self.path, entry.name)
            if folder.is_dir():
                agents[entry.name] = AgentFolder(self, folder, entry)
        return agents

    @property
    def regions(self) -> tuple[Region, ...]:
        return tuple(agent.region for agent in self.agents.values())

    @property
    def is_whole(self) -> bool:
        """Whether every member's folder is here."""
        return tuple(self.agents) == self.federation.members

    @cached_property
    def accounts(self) -> list[Account]:
        """Of the ISOs whose folders are here, from the result files as they first were read."""
        from ccopf_agents.accounts.account import Account

        return [Account(a.region, self.federation, a.result()) for a in self.agents.values()]

    @cached_property
    def settlement(self) -> Settlement:
        """Empty where each ISO stood alone."""
        from ccopf_agents.accounts.settlement import settle

        if missing := [name for name in self.federation.members if name not in self.agents]:
            raise InputError(
                f"{self.path} lacks the results of {', '.join(missing)}, and payments need the "
                "prices at both ends of each tie. Name the folder that `ccopf run` or `ccopf "
                "central` wrote."
            )
        accounts = self.accounts  # Refuses a run without results.
        return {} if self.summary.alone else settle(accounts)


@dataclass(frozen=True)
class AgentFolder:
    run: RunFolder
    path: Path
    summary: AgentSummary

    @property
    def name(self) -> str:
        return self.summary.name

    @cached_property
    def region(self) -> Region:
        from ccopf_agents.formats.region_checks import check_membership
        from ccopf_agents.formats.region_file import read_region

        path = self.path / layout.REGION
        region = read_region(path)
        if region.name != self.name:
            raise InputError(f"{path} is the file of {region.name!r}, not of {self.name!r}.")
        check_membership(region, self.run.federation, str(path))
        return region

    def dispatch_mw(self) -> Floats:
        """Generator × period, from dispatch.csv as it is now."""
        return self.schedule()["dispatch"]["p_mw"]

    def commitment(self) -> Bools:
        """Generator × period, from commitment.csv as it is now."""
        return self._read(next(t for t in self._tables() if t.file == "commitment"))["on"] > 0

    def schedule(self) -> dict[str, Columns]:
        """What its units and devices do, by the name of each file, as the files are now."""
        return {table.file: self._read(table) for table in self._tables() if table.is_schedule}

    @property
    def schedule_files(self) -> list[Path]:
        """The files that `schedule` reads."""
        return [self.path / f"{name}.csv" for name in ("dispatch", *self.summary.table_digests)]

    def edited_files(self, result: RegionResult) -> list[str]:
        """The names of those in which `result` has other values than the run wrote."""
        from ccopf_agents.run_folder.result_files import schedule_digests

        written = {"dispatch": self.summary.dispatch_digest} | self.summary.table_digests
        found = schedule_digests(self.region, result)
        return [f"{name}.csv" for name, was in written.items() if was and was != found.get(name)]

    def result(self) -> RegionResult:
        """All result files as they are now."""
        from ccopf_agents.model.result_tables import result_from

        stored = {table: self._read(table) for table in self._tables()}
        whole, own = self.run.summary, self.summary
        if whole.objective is None or own.own_cost is None:
            raise InputError(f"{layout.SUMMARY} says `optimal`, but gives no cost for {self.name}.")
        return result_from(
            stored,
            objective=whole.objective,
            own_cost=own.own_cost,
            statistics=whole.statistics,
            convergence=own.convergence,
        )

    def tables(self) -> dict[str, Columns]:
        """The same, as the columns of each file: `tables()["prices"]["price"]`."""
        from ccopf_agents.run_folder.result_files import result_tables

        return result_tables(self.region, self.result())

    def _tables(self) -> list[ResultTable]:
        """Those that the run wrote, and that are read back."""
        from ccopf_agents.model.result_tables import tables_of

        if not self.run.summary.has_result:
            status = self.run.summary.status
            raise InputError(f"{self.run.path} holds no results: its status is {status!r}.")
        federation, tables = self.run.federation, tables_of(self.region)
        # The first release wrote no reserves.csv, and so no digest of it.
        has_reserves = "reserves" in self.summary.table_digests or federation.optimises_shares
        if not has_reserves and not (self.path / "reserves.csv").exists():
            tables = [table for table in tables if table.file != "reserves"]
        return [t for t in tables if t.applies(federation) and t.stored_columns(federation)]

    def _read(self, table: ResultTable) -> Columns:
        from ccopf_agents.run_folder.result_reader import read_stored

        return read_stored(self.path / f"{table.file}.csv", table, self.run.federation)


def open_run_folder(path: Path) -> RunFolder:
    """A run without a summary is still going or was killed. It is failed or unconfirmed."""
    if (path / layout.SUMMARY).is_file():
        return RunFolder(path, read_summary(path))
    began = (path / layout.AGENTS).is_dir() or (path / LOG_NAME).is_file()
    if began and (path / layout.FEDERATION).is_file():
        return RunFolder(path, _unfinished_summary(path))
    fault = f"holds no {layout.SUMMARY}" if path.is_dir() else "is not a folder"
    raise InputError(f"{path} {fault}. Name the folder that a run wrote.")


def _read_federation(folder: Path) -> Federation:
    from ccopf_agents.formats.federation_file import read_federation

    return read_federation(folder / layout.FEDERATION).federation


def _unfinished_summary(path: Path) -> Summary:
    from ccopf_agents.formats.region_file import read_region

    federation = _read_federation(path)
    is_whole = (path / layout.AGENTS).is_dir()
    error = Failure("The run has written no summary: it is still going, or it was killed.")
    names = federation.members if is_whole else (read_region(path / layout.REGION).name,)
    folders = [layout.agent_folder(path, name) for name in names]
    if all((folder / layout.SUMMARY).is_file() for folder in folders):
        parts = [read_summary(folder) for folder in folders]
        if all(part.has_result for part in parts):
            whole = replace(parts[0], scope="federation").joined(parts).cut_short(error)
            return replace(whole, seconds=max(part.seconds for part in parts))
    agents = tuple(AgentSummary(name) for name in names)
    begun = Summary.begun(federation, started=0.0)
    return replace(begun, scope="federation" if is_whole else "agent", error=error, agents=agents)
