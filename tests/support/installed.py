"""Register protocols as pip would, in a folder of their own and not in the environment."""

import shutil
import tomllib
from pathlib import Path

from ccopf_agents.protocols.table import GROUP

ADMM = Path(__file__).parents[2] / "examples" / "admm"


def register(folder, package, entry_points, version="1.0"):
    metadata = folder / f"{package.replace('-', '_')}-{version}.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text(f"Name: {package}\nVersion: {version}\n")
    lines = [f"[{GROUP}]", *(f"{name} = {target}" for name, target in entry_points.items())]
    (metadata / "entry_points.txt").write_text("\n".join(lines))


def install_admm(folder):
    """By the example's own pyproject.toml. Put `folder` on the path to use it."""
    project = tomllib.loads((ADMM / "pyproject.toml").read_text())["project"]
    register(folder, project["name"], project["entry-points"][GROUP], project["version"])
    shutil.copy(ADMM / "ccopf_admm.py", folder)
    return folder
