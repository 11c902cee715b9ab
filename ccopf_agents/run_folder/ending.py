"""How a result enters an ISO's folder, so that a fault at any moment leaves the truth there.

A summary that states a result comes after the result's files, and goes before them.
"""

from contextlib import suppress
from pathlib import Path

from ccopf_agents.errors import FederationError
from ccopf_agents.formats.private_files import publish, stage, staged, sync
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.run_folder import layout
from ccopf_agents.run_folder.result_files import publish_results, stage_results
from ccopf_agents.run_folder.summary import Summary


def stage_all(folder: Path, region: Region, result: RegionResult, summary: Summary) -> None:
    """Put all that a reader needs on the disk, with the new files under hidden names."""
    stage_results(folder, region, result)
    stage(folder / layout.SUMMARY, summary.as_bytes())
    hidden = [staged(folder / name) for name in (*layout.result_files(), layout.SUMMARY)]
    for path in (folder / layout.FEDERATION, folder / layout.REGION, *hidden):
        if path.exists():
            sync(path)


def publish_all(folder: Path) -> None:
    """Give the staged files their names. From now on the result outlasts a loss of power."""
    publish_results(folder)
    sync(folder)
    publish(folder / layout.SUMMARY)
    sync(folder)
    sync(folder.parent)


def replace_summary(folder: Path, summary: Summary) -> None:
    """Whatever happens, the folder is left with the old summary or the whole new one."""
    path = folder / layout.SUMMARY
    stage(path, summary.as_bytes())
    sync(staged(path))
    publish(path)


def write_failure(folder: Path, summary: Summary) -> None:
    """Say why a run failed, if the disk allows. A result stays only if `summary` states it."""
    if not summary.has_result:
        layout.remove_results(folder)
    with suppress(FederationError):
        replace_summary(folder, summary)
