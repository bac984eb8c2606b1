"""Where the samples stand in a file: the delimiter, their columns and their lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from conf.errors import InputError
from evaluate.captures import cells
from evaluate.captures.limits import MAX_COLUMNS, MAX_STRETCHES, MAX_VALUES
from evaluate.captures.lines import Lines
from evaluate.captures.series import pieces
from evaluate.captures.source import LEAST_ROWS, Source

_SAMPLES, _NOTED, _SPOILT, _TEXT, _BLANK = b"snxt-"
"""The kinds of line, a byte each. A noted line has words beside its samples."""
_BLOCK = re.compile(rb"[sn][sn-]*")
_SPOILT_AMONG_SAMPLES = re.compile(rb"x(?:(?<=[sn]x)x*|(?=[sn]))")
_NO_READING = re.compile(r"nan|inf|∞|#n/a|1\.#", re.IGNORECASE)
"""A row of these still takes its turn, which matters where rows are counted for time."""
_REMEMBERED = 256
"""Patterns of lines."""


@dataclass(frozen=True, eq=False)
class Layout:
    """`body` numbers the lines of samples, and `noted` marks those with words beside them.

    `blocks` are the stretches of the body that text parts from each other.
    """

    delimiter: str
    columns: list[int]
    body: np.ndarray
    noted: np.ndarray
    blocks: list[slice]


def find_layout(lines: Lines, source: Source) -> Layout:
    delimiter = cells.find_delimiter(_first_and_middle(lines))
    columns, keyed = _numeric_columns(lines, delimiter)
    if not columns:
        raise _no_samples(source)
    if len(columns) > MAX_COLUMNS:
        problem = f"{source.path} is over the limit of {MAX_COLUMNS:,} columns"
        raise source.refusal(problem, "Save a line for each sample, and a column for each channel.")
    kinds = _kinds(lines, delimiter, columns, keyed, source)
    sizes = _block_sizes(kinds, source)
    letters = np.frombuffer(kinds, np.uint8)
    body = np.concatenate([_lines_of_samples(letters, piece) for piece in pieces(len(letters))])
    # A preamble's stray numbers, such as a record length, fill fewer columns or rows.
    while len(sizes) > 1 and sizes[0] < min(max(sizes[1:9]), 4):
        body = body[sizes.pop(0) :]
    if sizes and len(columns) > 1 and len(cells.split(next(lines.pick(body[-1:])), delimiter)) == 1:
        body, sizes[-1] = body[:-1], sizes[-1] - 1  # cut off, or a count of the rows
    if not len(body):
        raise _no_samples(source)
    ends = np.cumsum(sizes).tolist()
    blocks = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True) if size]
    return Layout(delimiter, columns, body, letters[body] == _NOTED, blocks)


def _no_samples(source: Source) -> InputError:
    remedy = "Save a waveform as CSV, with a column of time and one for each channel."
    return source.refusal(f"{source.path} has no two columns of numbers", remedy)


def _first_and_middle(lines: Lines) -> list[str]:
    """Of the lines that are not blank, those by which the delimiter is judged."""

    def filled(text: str) -> list[str]:
        return list(filter(str.strip, text.split("\n")))

    counts = [len(filled(text)) for _, text in lines.batches()]
    middle, size = max(sum(counts) // 2, cells.JUDGED_LINES), cells.JUDGED_LINES
    wanted, found, first = [*range(size), *range(middle, middle + size)], list[str](), 0
    for (_, text), count in zip(lines.batches(), counts, strict=True):
        if here := [n - first for n in wanted if first <= n < first + count]:
            found += map(filled(text).__getitem__, here)
        first += count
    return found


def _numeric_columns(lines: Lines, delimiter: str) -> tuple[list[int], bool]:
    """The columns that hold samples, and whether a word before them makes a line a setting.

    A setting's value has its key somewhere to the left.
    """
    anywhere: Counter[int] = Counter()
    unkeyed: Counter[int] = Counter()
    settings = 0
    for numbers, text in lines.batches():
        shapes: Counter[str] = Counter()
        for pattern, count in Counter(cells.patterns(text)).items():
            shapes[cells.line_shape(pattern, delimiter)] += count
        for shape, count in shapes.items():
            first_word = (shape + "w").index("w")
            for k in (k for k, kind in enumerate(shape) if kind == "n"):
                anywhere[k] += count
                unkeyed[k] += count * (k < first_word)
            settings += count * (shape[:2] == "wn")
        total = numbers.stop
    most = max(unkeyed.values(), default=0)
    if most < LEAST_ROWS:
        most = max(anywhere.values(), default=0)
    columns = sorted(
        k
        for k, count in anywhere.items()
        if unkeyed[k] >= LEAST_ROWS or count >= max(0.9 * most, LEAST_ROWS)
    )
    return columns, columns[:1] == [1] and settings < total / 2


def _kinds(
    lines: Lines, delimiter: str, columns: Sequence[int], keyed: bool, source: Source
) -> bytearray:
    @lru_cache(_REMEMBERED)
    def kind_of_shape(shape: str) -> int:
        under = "".join(shape[k : k + 1] for k in columns)
        if "n" in under and "w" not in under and not (keyed and shape[0] == "w"):
            return _NOTED if "w" in shape else _SAMPLES
        return _BLANK if "w" not in shape else _SPOILT if "n" in shape else _TEXT

    def kind(pattern: str) -> int:
        found = kind_of_shape(cells.line_shape(pattern, delimiter))
        if found == _BLANK and _NO_READING.search(pattern):
            row = cells.split(pattern, delimiter)
            return (
                _SAMPLES if any(_NO_READING.search(cells.cell(row, k)) for k in columns) else found
            )
        if found != _SPOILT:
            return found
        first = cells.cell(cells.split(pattern, delimiter), columns[0])
        return _SPOILT if re.match(r"[+-]?\.?\d", first) else _TEXT

    kinds, rows, most = bytearray(), 0, MAX_VALUES // max(len(columns), 2)
    for numbers, text in lines.batches():
        patterns = cells.patterns(text)
        known = {pattern: kind(pattern) for pattern in set(patterns)}
        kinds.extend(map(known.__getitem__, patterns))
        rows += kinds.count(_SAMPLES, numbers.start) + kinds.count(_NOTED, numbers.start)
        if rows > most:
            break
    # A spoilt reading stays among the samples, to be refused by its line.
    for spoilt in _SPOILT_AMONG_SAMPLES.finditer(kinds):
        kinds[spoilt.start() : spoilt.end()] = bytes([_NOTED]) * len(spoilt[0])
    if kinds.count(_SAMPLES) + kinds.count(_NOTED) > most:
        problem = f"{source.path} is over the limit of {MAX_VALUES:,} values"
        remedy = f"Save at most {most:,} rows: a shorter record, or a lower sample rate."
        raise source.refusal(problem, remedy)
    return kinds


def _block_sizes(kinds: bytearray, source: Source) -> list[int]:
    spans = (block.span() for block in islice(_BLOCK.finditer(kinds), MAX_STRETCHES + 1))
    sizes = [end - start - kinds.count(_BLANK, start, end) for start, end in spans]
    if len(sizes) > MAX_STRETCHES:
        problem = f"text parts the rows of {source.path} into over {MAX_STRETCHES:,} stretches"
        raise source.refusal(problem, "Delete the text between the rows.")
    return sizes


def _lines_of_samples(letters: np.ndarray, piece: slice) -> np.ndarray:
    found = np.flatnonzero(np.isin(letters[piece], [_SAMPLES, _NOTED]))
    return (piece.start + found).astype(np.int32)
