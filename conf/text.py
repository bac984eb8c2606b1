"""Reading a user's text file, whichever editor, spreadsheet or instrument saved it."""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from conf.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PIECE = 2**17
"""Bytes that are decoded at a time."""


def read_text(path: Path, field: str, max_bytes: int) -> str:
    """The file's text with LF line ends. `field` is the option that named the file."""
    return "".join(TextFile.read(path, field, max_bytes).pieces())


@dataclass(frozen=True)
class TextFile:
    """Kept as bytes, since a string may take four times the memory."""

    raw: bytes
    encoding: str

    @classmethod
    def read(cls, path: Path, field: str, max_bytes: int) -> "TextFile":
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
            with suppress(UnicodeDecodeError):
                if not any("\0" in piece for piece in _decoded(raw, encoding)):
                    return cls(raw, encoding)
        raise InputError(field, f"{path} is not a text file", "Save it as UTF-8 text.")

    def pieces(self) -> Iterator[str]:
        """The text with LF line ends. A piece may end anywhere in a line."""
        # Old Windows tools end a file with Ctrl-Z; some add a second CR to each line.
        held = ""
        for count, piece in enumerate(_decoded(self.raw, self.encoding)):
            text = held + piece if count else piece.lstrip("\ufeff")
            end = max(len(text.rstrip("\r\x1a")), len(text) - _PIECE // 2)
            text, held = text[:end], text[end:]
            yield _with_lf(text)
        yield _with_lf(held).rstrip("\x1a")


def _decoded(raw: bytes, encoding: str) -> Iterator[str]:
    return codecs.iterdecode((raw[k : k + _PIECE] for k in range(0, len(raw), _PIECE)), encoding)


def _with_lf(text: str) -> str:
    for line_end in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():
        text = text.replace(line_end, "\n")
    return text


def _likely_encodings(raw: bytes) -> tuple[str, ...]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return (encoding,)
    if b"\0" in raw[:2]:
        return ("utf-16-be" if raw[0] == 0 else "utf-16-le",)
    return ("utf-8", "cp1252")


def is_yaml_name(name: str | Path) -> bool:
    return str(name).lower().endswith((".yaml", ".yml"))
