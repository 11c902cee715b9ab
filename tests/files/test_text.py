import pytest

from ccopf_agents.errors import InputError
from ccopf_agents.files.text import read_text, write_new_text
from tests.support.studies import written

TEXT = "région: Süd €\nb: 2\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(tmp_path, encoding, line_end):
    assert read_text(written(tmp_path / "a", TEXT.replace("\n", line_end).encode(encoding))) == TEXT


def test_a_pasted_legacy_line_leaves_the_rest_intact(tmp_path):
    path = written(tmp_path / "a", "Süd\n".encode() + "Köln\n".encode("latin-1"))
    assert read_text(path) == "Süd\nKöln\n"


def test_what_is_not_text_is_refused_by_cause(tmp_path):
    for path, cause in [
        (tmp_path, "is a folder"),
        (tmp_path / "gone", "does not exist"),
        (tmp_path / "a\0b", "not a possible file name"),
        (written(tmp_path / "binary", bytes(range(256))), "not a text file"),
        (written(tmp_path / "cut", TEXT.encode("utf-16")[:-1]), "damaged"),
        (written(tmp_path / "large", "x" * 1001), "larger than the limit"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(path, max_bytes=1000)


def test_a_new_file_never_replaces_an_old_one(tmp_path):
    write_new_text(tmp_path / "sub" / "a", "first")
    with pytest.raises(InputError, match="already exists"):
        write_new_text(tmp_path / "sub" / "a", "second")
    assert (tmp_path / "sub" / "a").read_text() == "first"
