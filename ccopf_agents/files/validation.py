"""Check a document against a pydantic model, and say what is wrong in a user's words."""

import math
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ValidationError
from pydantic_core import ErrorDetails

from ccopf_agents.errors import InputError
from ccopf_agents.files.yaml_file import Document, Place, printable

_ERRORS_SHOWN = 5
_WANTED = {
    "dict_type": "`key: value` entries",
    "model_type": "`key: value` entries",
    "list_type": "a list, such as [1, 2]",
    "tuple_type": "a list, such as [1, 2]",
    "string_type": "text",
    "finite_number": "a finite number",
    "float_parsing": "a number, such as 0.5",
    "float_type": "a number, such as 0.5",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
}


def _as_text(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


Name = Annotated[str, BeforeValidator(_as_text)]
"""Text that may look like a number."""


def validate[T: BaseModel](model: type[T], document: Document) -> T:
    """`document` as a `model`. Every error names the file, the line and the key.

    A union's branches must be tagged in angle brackets, such as `<list>`, to stay out of the key.
    """
    if document.data is None:
        raise InputError(f"{document.source} is empty.")
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        problems = error.errors(include_url=False)
    # A misspelt key is also a missing one, and the misspelling is the news.
    problems.sort(key=lambda problem: problem["type"] != "extra_forbidden")
    lines = [
        str(document.error(_place(problem), _explain(problem, model)))
        for problem in problems[:_ERRORS_SHOWN]
    ]
    if len(problems) > len(lines):
        lines.append(f"and {len(problems) - len(lines)} more")
    raise InputError("\n".join(lines))


def refuse_newer_format(document: Document, supported: int) -> None:
    """Call before `validate`: a newer file's unknown keys are not the user's mistake."""
    version = document.data.get("format_version") if isinstance(document.data, dict) else None
    if isinstance(version, int) and version > supported:
        raise document.error(
            ["format_version"],
            f"the file has format {version}, which is newer than the format {supported} that this "
            "program reads. Upgrade ccopf-agents.",
        )


def suggest(word: str, choices: list[str]) -> str:
    """A sentence that offers the nearest of `choices`, or else lists them."""
    folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(word[:100].casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from: {listing(choices, 30)}."


def listing(items: Sequence[object], most: int = 8) -> str:
    """The first few of `items`, for a message."""
    shown = printable(", ".join(str(item) for item in items[:most]))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def listed(numbers: Iterable[object], one: str, many: str) -> str:
    """A listing with its noun, such as "bus 4" or "buses 4, 7"."""
    items = list(numbers)
    return f"{one if len(items) == 1 else many} {listing(items)}"


def _place(problem: ErrorDetails) -> Place:
    return [
        step
        for step in problem["loc"]
        if isinstance(step, int) or not (step == "[key]" or (step[:1], step[-1:]) == ("<", ">"))
    ]


def _explain(problem: ErrorDetails, model: type[BaseModel]) -> str:
    kind, context = problem["type"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        *parents, key = _place(problem)
        return f"unknown key. {suggest(str(key), _known_keys(model, parents))}"
    if kind == "missing":
        return "this is missing. Add it."
    if kind == "value_error":
        return str(context["error"])
    if kind == "too_long":
        return f"has {context['actual_length']} entries; the limit is {context['max_length']:,}."
    if kind == "too_short":
        return f"has {context['actual_length']} entries, and needs {context['min_length']} or more."
    if isinstance(problem["input"], float) and not math.isfinite(problem["input"]):
        return f"should be a finite number, but is {problem['input']}.".replace("nan", "NaN")
    if kind in _WANTED:
        wanted = f"should be {_WANTED[kind]}"
    else:
        wanted = problem["msg"].removeprefix("Input ").removeprefix("String ")
    return f"{wanted}, but is {_describe(problem['input'])}."


def _describe(value: object) -> str:
    if value is None:
        return "empty"
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    return repr(value)[:60]


def _known_keys(model: type[BaseModel], place: Place) -> list[str]:
    """The keys that `model` allows at `place`."""
    schema = model.model_json_schema()

    def branches(node: Any) -> list[dict[str, Any]]:
        if not isinstance(node, dict):
            return []
        if "$ref" in node:
            return branches(schema["$defs"][node["$ref"].rpartition("/")[2]])
        options = [*node.get("anyOf", ()), *node.get("oneOf", ())]
        return [node, *(branch for option in options for branch in branches(option))]

    def child(node: dict[str, Any], step: str | int) -> Any:
        if "properties" in node:
            return node["properties"].get(step)
        return node.get("items", node.get("additionalProperties"))

    nodes = branches(schema)
    for step in place:
        nodes = [branch for node in nodes for branch in branches(child(node, step))]
    return [key for node in nodes for key in node.get("properties", ())]
