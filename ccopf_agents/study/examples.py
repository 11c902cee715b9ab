"""The studies that come with the package."""

import re
from pathlib import Path

from ccopf_agents.errors import InputError
from ccopf_agents.files.text import read_text, refuse_existing, write_new_text
from ccopf_agents.files.validation import suggest

# A wheel holds the repository's configs/ beside this module.
_PACKAGED = Path(__file__).with_name("configs")
EXAMPLES = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "configs"


def example_names() -> list[str]:
    texts = {path.stem: read_text(path) for path in sorted(EXAMPLES.glob("*.yaml"))}
    return [name for name, text in texts.items() if re.search("^case:", text, re.MULTILINE)]


def write_example(name: str, out: Path | None) -> list[Path]:
    """Write the study, by default as NAME.yaml, and beside it the files that it names."""
    name, names = Path(name).name.removesuffix(".yaml"), example_names()
    if name not in names:
        raise InputError(f"There is no example {name!r}. {suggest(name, names)}")
    out, text = out or Path(f"{name}.yaml"), read_text(EXAMPLES / f"{name}.yaml")
    refuse_existing(out)
    words = set(re.sub("#.*", "", text).split())
    texts = {
        out.parent / p.name: read_text(p) for p in sorted(EXAMPLES.iterdir()) if p.name in words
    }
    if out in texts:
        raise InputError(f"{out} is a file that the example needs. Choose another name with --out.")
    # An earlier copy of the example may have left the same files here.
    texts = {
        path: own for path, own in texts.items() if not path.is_file() or read_text(path) != own
    }
    for path in texts:
        refuse_existing(path)
    for path, content in {**texts, out: text}.items():
        write_new_text(path, content)
    return [out, *texts]
