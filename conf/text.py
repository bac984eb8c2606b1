"""Reading a user's text file, whichever editor, spreadsheet or instrument saved it."""

import codecs
from pathlib import Path

from conf.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, field: str, max_bytes: int) -> str:
    """The file's text with LF line ends. `field` is the option that named the file."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        problem = f"cannot read {path}: {error.strerror}"
        raise InputError(field, problem, "Check the path.") from None
    if len(raw) > max_bytes:
        problem = f"{path} is over the limit of {max_bytes:,} bytes"
        raise InputError(field, problem, "Give a smaller file.")
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # Old Windows tools end a file with Ctrl-Z; some add a second CR to each line.
            for line_end in ("\r\r\n", "\r\n", "\r"):
                text = text.replace(line_end, "\n")
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(field, f"{path} is not a text file", "Save it as UTF-8 text.")


def _likely_encodings(raw: bytes) -> tuple[str, ...]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return (encoding,)
    if b"\0" in raw[:2]:
        return ("utf-16-be" if raw[0] == 0 else "utf-16-le",)
    return ("utf-8", "cp1252")
