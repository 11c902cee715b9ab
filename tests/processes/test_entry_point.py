"""How any command starts and ends, in a shell that is not kind to it."""

import os
import subprocess
import sys
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

from ccopf_agents.cli import run
from ccopf_agents.errors import InputError
from ccopf_agents.model.federation import Sharing
from ccopf_agents.run_folder.layout import check_free
from tests.support.commands import CCOPF, environment


def in_shell(line, **options):
    """`line` follows `ccopf`, with Python's streams buffered as they are by default."""
    command = ["sh", "-c", f'exec "$@" {line}', "sh", *CCOPF]
    env = environment(PYTHONUNBUFFERED="")
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, env=env, **options)


@pytest.mark.parametrize(("line", "code"), [("--version", 0), ("logs nothing 2>&1", 2)])
def test_a_reader_that_has_left_changes_no_exit_code(tmp_path, line, code):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        done = in_shell(line, stdout=pipe, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (code, "")


def test_a_closed_stream_spills_nothing_into_the_other(tmp_path):
    done = in_shell("logs nothing 2>&-", stdout=subprocess.PIPE, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a full device")
def test_output_that_a_full_disk_loses_is_an_error():
    done = in_shell("--version >/dev/full")
    assert done.returncode == 4
    assert done.stderr == "Error: Cannot write the output: No space left on device.\n"


def test_ctrl_c_while_the_commands_load_shows_no_traceback(tmp_path):
    (tmp_path / "typer.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import ccopf_agents.__main__"
    )
    command = [sys.executable, "-c", script, "central"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, env=environment())
    assert (done.returncode, done.stderr) == (130, b"")


def test_the_option_sharing_offers_what_a_study_may_name():
    assert get_args(get_type_hints(run.command)["sharing"])[0] == Sharing


def test_a_folder_that_cannot_be_written_is_refused_before_the_solve(tmp_path, monkeypatch):
    # No mode keeps root out.
    monkeypatch.setattr(os, "access", lambda path, _: path != tmp_path)
    with pytest.raises(InputError, match="is not writable"):
        check_free(tmp_path / "new" / "run")


def test_what_a_command_imports_before_it_chooses_its_threads_loads_no_numpy():
    script = (
        "import sys, ccopf_agents.cli.app, ccopf_agents.cli.progress\n"
        "import ccopf_agents.processes.interrupts, ccopf_agents.processes.resources\n"
        "assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, env=environment())


def test_numpys_deferred_tools_stay_unloaded_until_they_are_used():
    script = (
        "from ccopf_agents.processes.resources import defer_numpy_tools; defer_numpy_tools()\n"
        "import sys, scipy.sparse; assert 'numpy.testing._private' not in sys.modules\n"
        "from numpy.testing import assert_equal; assert_equal(1, 1)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, env=environment())
