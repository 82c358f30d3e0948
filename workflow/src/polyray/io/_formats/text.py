"""Text files in the encodings that editors and spreadsheets save."""

import codecs
from pathlib import Path

from polyray._common import InputError
from polyray.io._formats.named_array import NamedArray

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, without a byte-order mark and with `\\n` line ends."""
    if isinstance(path, NamedArray):
        return path.as_text()
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read '{path}': {error.strerror}") from error
    if raw.startswith(_WORKBOOKS):
        raise InputError(f"'{path}' is a workbook or an archive, not text; save a spreadsheet as CSV")
    encoding = _marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"'{path}' is not valid {encoding.upper()} text: {error.reason}") from error
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"'{path}' is not a text file")
    # Some DOS-era programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly Latin text has a zero in every other byte.
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) / 4 and min(even, odd) < len(raw) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
