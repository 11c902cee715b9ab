"""The README and docs/: their commands run, and their links and make targets exist.

A page's `sh` and `python` blocks run in order in one fresh folder. A command that is meant to
fail ends in `# exits N`. A block under the line `<!-- slow -->` runs only with the slow tests.
When all of a page's blocks run, each line of a block under `<!-- printed -->` must be in their
output, up to a closing `...`.
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import pytest

from tests.support.commands import environment

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(
    r"^((?P<slow> *<!-- slow -->\n+)|(?P<printed> *<!-- printed -->\n+))?"
    r"(?P<indent> *)```(?P<language>\w*)\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)
PREAMBLE = """set -e
exits() { [ "$1" = "$2" ] || { echo "exit code $1, where the page says $2"; exit 1; }; }
"""


def page_id(page):
    return str(page.relative_to(ROOT))


def runnable_blocks(text):
    return [block for block in FENCED.finditer(text) if block["language"] in ("sh", "python")]


def script_of(text, *, slow):
    """One script for the page, so that a variable or a `cd` carries over as for a reader."""
    parts = [PREAMBLE]
    for block in runnable_blocks(text):
        if block["slow"] and not slow:
            continue
        code = re.sub(f"^{block['indent']}", "", block["code"], flags=re.MULTILINE)
        line = text.count("\n", 0, block.start("code"))
        parts.append(f"echo '--- the block at line {line}'")
        if block["language"] == "python":
            parts.append(f"python -c {shlex.quote(code)}")
        else:
            parts.append(re.sub(r"# exits (\d+)\b.*", r"&& exits 0 \1 || exits $? \1", code))
    return "\n".join(parts)


def run_blocks(text, folder, *, slow=False):
    """The exit code and the output."""
    script, log, work = folder / "page.sh", folder / "page.log", folder / "work"
    script.write_text(script_of(text, slow=slow), encoding="utf-8")
    shutil.copytree(ROOT / "examples", work / "examples")  # No configs/: a wheel's user has none.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with log.open("w") as output:
        shell = subprocess.Popen(
            ["bash", script],
            cwd=work,
            env=environment(PATH=path),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        return shell.wait(timeout=1800 if slow else 300), log.read_text(errors="replace")
    finally:
        with suppress(ProcessLookupError):  # A block may have left agents in the background.
            os.killpg(shell.pid, signal.SIGKILL)


def lines_not_printed(text, output):
    quoted = "".join(block["code"] for block in FENCED.finditer(text) if block["printed"])
    lines = [" ".join(line.removesuffix("...").split()) for line in quoted.splitlines()]
    return [line for line in lines if line not in " ".join(output.split())]


QUICK_PAGES = {"README.md", "docs/tutorial.md", "docs/plug-ins.md", "docs/series-and-wind.md"}
"""The commands of the others have quick tests of their own."""


def pages_to_run():
    for page in PAGES:
        blocks = runnable_blocks(page.read_text(encoding="utf-8"))
        is_quick = page_id(page) in QUICK_PAGES
        if is_quick:
            yield pytest.param(page, False, id=page_id(page))
        if any(block["slow"] or not is_quick for block in blocks):
            yield pytest.param(page, True, id=f"{page_id(page)}-all", marks=pytest.mark.slow)


@pytest.mark.parametrize(("page", "slow"), list(pages_to_run()))
def test_commands_run(page, slow, tmp_path):
    text = page.read_text(encoding="utf-8")
    code, output = run_blocks(text, tmp_path, slow=slow)
    assert code == 0, output[-4000:]
    assert "Traceback" not in output, output
    if slow or not any(block["slow"] for block in runnable_blocks(text)):
        assert not lines_not_printed(text, output), output


@pytest.mark.parametrize(
    ("language", "code", "passes"),
    [
        ("sh", "false\ntrue", False),
        ("sh", "(exit 3)  # exits 3", True),
        ("sh", "(exit 2)  # exits 3", False),
        ("sh", "true  # exits 3", False),
        ("python", "assert 'a' == \"b\"", False),
    ],
)
def test_a_wrong_command_is_noticed(language, code, passes, tmp_path):
    assert (run_blocks(f"```{language}\n{code}\n```\n", tmp_path)[0] == 0) == passes


def test_a_wrong_quotation_is_noticed():
    page = "<!-- printed -->\n```text\ncost  12 $ ...\n...\ngain 3 $\n```\n"
    assert lines_not_printed(page, "cost 12 $ in 2 s\ngain 4 $") == ["gain 3 $"]


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_relative_links_resolve(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    for link in re.findall(r"(?:\]\(|src=\")(?!\w+:)([^)\s\"]+)", text):
        file, _, anchor = unquote(link).partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_every_make_target_that_is_named_exists():
    targets = re.findall(r"^([\w -]+):", (ROOT / "Makefile").read_text(), flags=re.MULTILINE)
    known = {target for line in targets for target in line.split()}
    folders = ("ccopf_agents", "configs", "examples", "benchmarks", "launch", ".ci")
    others = [path for folder in folders for path in (ROOT / folder).rglob("*") if path.is_file()]
    for path in [*PAGES, ROOT / "pyproject.toml", *others]:
        if "__pycache__" in path.parts:
            continue
        text = path.read_text(encoding="utf-8", errors="replace")
        named = re.findall(r"`make ([a-z][\w-]*)", text)
        for block in FENCED.finditer(text):
            named += re.findall(r"(?:^|&&) *make ([a-z][\w-]*)", block["code"], flags=re.MULTILINE)
        assert set(named) <= known, path
