"""Earlier releases, from the repository's history."""

import io
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def unpack_release(commit, folder):
    """`folder`, with that commit's package and studies in it. None if git has no such commit."""
    try:
        command = ["git", "archive", commit, "ccopf_agents", "configs"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except OSError, subprocess.CalledProcessError:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    return folder
