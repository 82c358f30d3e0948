import pytest

from polyray._common.errors import InputError
from polyray.io._formats.text import read_text

TEXT = "Röhre: 80 kV – cm²\nzweite Zeile\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "a.txt"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"PK\x03\x04abc", "save a spreadsheet as CSV"),
        (bytes(range(256)), "not a text"),
        (b"\xff\xfea", "UTF-16"),
    ],
)
def test_other_files_are_named(tmp_path, raw, cause):
    path = tmp_path / "a.txt"
    path.write_bytes(raw)
    with pytest.raises(InputError, match=rf"a\.txt.*{cause}"):
        read_text(path)


def test_a_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_text(tmp_path)
