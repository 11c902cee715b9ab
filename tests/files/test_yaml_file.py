import contextlib
import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf_agents.errors import InputError
from ccopf_agents.files import yaml_file
from ccopf_agents.files.yaml_file import parse_yaml
from tests.support.studies import CONFIGS


@pytest.fixture(autouse=True, params=["c", "python"], scope="module")
def _each_parser(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "python":
            patch.setattr(yaml_file, "_LOADER", yaml.BaseLoader)
        yield


def test_scalars_mean_what_they_say():
    data = parse_yaml("[1e-4, 010, NO, on, 12:30, 2020-07-15, '1', 0x10, 1_0, ~, true]", "f").data
    assert data == [1e-4, 10, "NO", "on", "12:30", "2020-07-15", "1", "0x10", "1_0", None, True]


def test_a_number_remembers_its_spelling():
    assert [str(value) for value in parse_yaml("[007, 1.10, 1e3]", "f").data] == [
        "007",
        "1.10",
        "1e3",
    ]


def test_an_ordinary_file_reads_as_pyyaml_reads_it():
    text = (CONFIGS / "ieee39.yaml").read_text()
    assert parse_yaml(text, "f").data == json.loads(json.dumps(yaml.safe_load(text)))


def test_aliases_and_merges():
    data = parse_yaml("a: &x {p: 1, q: 2}\nb: {q: 3, <<: *x}\nc: *x", "f").data
    assert data == {"a": {"p": 1, "q": 2}, "b": {"p": 1, "q": 3}, "c": {"p": 1, "q": 2}}


def test_an_error_names_the_line_and_counts_from_one():
    document = parse_yaml("a:\n- b: 1\n- b: 2\n  c: [1, 2]\n", "f")
    assert str(document.error(("a", 1, "c", 0), "bad")) == "f, line 4: a[2].c[1]: bad"


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is repeated; it is also on line 1"),
        ("a: {1: x, '1': y}", "repeated"),
        ("a:\n\tb: 1", "line 2.*not tabs"),
        ('a: "C:\\Users\\x"', "single quotes"),
        ("a: [1, 2\nb: 3", "from line 1 on"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: !!python/object:os.system x", "tag"),
        ("a: &x [*x]", "finished"),
        ("[1]: 2", "a key must be"),
        ("a: \x1b", "control character"),
        pytest.param("[" * 50_000, "nesting", id="deep"),
        pytest.param("[" + "1," * 2_000_001, "values or lines", id="long"),
        pytest.param(BOMB, "limit of 2,000,000 values", id="bomb"),
        pytest.param("- &a 1\n" + "- *a\n" * 1001, "1,000 aliases", id="aliases"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "f")


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.text("ab1.e-:[]{},&*<!?|>'\"\\U#% \n\t", max_size=30))
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(InputError):
        json.dumps(parse_yaml(text, "f").data)


@pytest.mark.parametrize("key", ['"<<"', "'<<'", "!!str <<"])
def test_a_quoted_merge_key_is_a_name(key):
    text = f"a: {{{key}: [1]}}\nb: {{{key}: {{c: 2}}}}"
    assert parse_yaml(text, "f").data == yaml.safe_load(text)
