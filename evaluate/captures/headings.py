"""Telling the headings of the columns from the other text above them."""

import re
from collections.abc import Sequence

from evaluate.captures.cells import NUMERIC, cell, split, uncommented
from evaluate.captures.preamble import is_setting
from evaluate.captures.source import Source
from evaluate.captures.units import names_counter, names_signal, names_time, unit_in, unit_named

_REACH = 5
"""Lines of text between the headings and the samples, at most."""
_DATA_MARK = re.compile(r"\W*(waveform )?data\b[\W]*(waveform data\W*)*", re.IGNORECASE)
_VALUE = re.compile(
    r"=|:$|: +[\d+-]|^[+-]?\d+[.,:/]\d|^[+-]?\d+ ?[a-zμ%]{1,3}$|^\d{3,}$", re.IGNORECASE
)


def find_headings(
    lines: Sequence[str], delimiter: str, columns: Sequence[int], source: Source
) -> list[str]:
    """A label for each column, from the `lines` above the samples. Empty where there is none."""
    lines = _unwrapped(lines, delimiter)
    rows = [_over_columns(line, delimiter, columns) for line in lines]
    worded = [n for n, line in enumerate(lines) if re.search(r"\w", line)]
    for place, n in list(enumerate(worded))[: -_REACH - 1 : -1]:
        if _DATA_MARK.fullmatch(lines[n]) and place and not _has_time(rows[worded[place - 1]]):
            break
        last = rows[n]
        # Further up, a setting such as `Model,DL850` may look like headings.
        sure = n == worded[-1] or _has_time(last) or all(map(names_signal, filter(None, last)))
        if sure and _is_heading(last):
            above = rows[worded[place - 1]] if place else []
            if _is_units(last) and _is_heading(above):
                pairs = zip(above, last, strict=True)
                return [_with_unit(*pair) for pair in pairs]
            if _is_heading(above) and _has_time(above) and _is_units(above):
                return [_with_unit(*pair) for pair in zip(last, above, strict=True)]
            return [_with_unit("", text) if _is_units(last) else text for text in last]
        if not last and _has_prefix(lines[n]):
            problem = f"the headings of {source.path} do not line up with its columns"
            raise source.refusal(problem, "Separate them with commas or tabs, as the numbers.")
    return [""] * len(columns)


def _unwrapped(lines: Sequence[str], delimiter: str) -> Sequence[str]:
    """A spreadsheet quotes a heading that has a line break in it. Such a row becomes one line."""
    quoted = rf'(?:^|(?<=[{delimiter}]))"[^"{delimiter}]*"(?=[{delimiter}]|$)'
    text = re.sub(quoted, lambda found: found[0].replace("\n", " "), "\n".join(lines), flags=re.M)
    return text.split("\n")


def _over_columns(line: str, delimiter: str, columns: Sequence[int]) -> list[str]:
    """The words over each column. Simulators space their headings, whatever parts the numbers."""
    row = split(line, delimiter)
    if delimiter != " " and (len(row) > 1 or len(columns) == 1):
        if columns[0] == 1 and is_setting(row[0]):
            return [""] * len(columns)
        return [cell(row, k) for k in columns]
    bare = uncommented(line).strip()
    if any(is_setting(" ".join(bare.split()[:count])) for count in (1, 2)):
        return [""] * len(columns)
    spaced = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]\S*|\s+(?:in|/)\s+\S+)*|\S+", bare)
    ways = (re.split(r"\s{2,}|\t", bare), spaced, row, split(line, ","), split(line, ";"))
    words = next((way for way in ways if len(way) == columns[-1] + 1 and "in" not in way), None)
    return [words[k].strip('"') for k in columns] if words else []


def _is_heading(row: Sequence[str]) -> bool:
    """Words over the columns. Only a channel's number, as in `x-axis,1,2`, may be a numeral."""
    if not any(row) or is_setting(row[0]) or any(_VALUE.search(text) for text in row):
        return False
    if any(NUMERIC.fullmatch(text) for text in row):
        return _has_time(row)
    return all(row[1:]) or any(unit_in(text).stated or names_time(text) for text in row)


def _has_time(row: Sequence[str]) -> bool:
    return any(names_time(text) or names_counter(text) for text in row)


def _is_units(row: Sequence[str]) -> bool:
    """A row of units. A lone `A` among other names is a channel's letter."""
    known = [bool(unit_named(text).symbol) for text in row]
    others = [text for text, unit in zip(row, known, strict=True) if text and not unit]
    if all(names_counter(text) or text[0] in "([-%" for text in others):
        return any(known)
    return any(unit_named(text).symbol == "s" for text in row) and "B" not in row


def _has_prefix(line: str) -> bool:
    """Whether a line that reads like headings holds a unit that would change the numbers."""
    units = map(unit_named, re.findall(r"[^\W\d_]+", line))
    return bool(re.match(r"\W*(t|time)\b(?! in \w+$| unit)[^=:]*$", line, re.I)) and any(
        unit.size != 1 for unit in units
    )


def _with_unit(name: str, text: str) -> str:
    if not text.strip("-()[] ") or name.endswith((f"({text})", f"[{text}]")):
        return name
    bracketed = f"({text.strip('()[] ')})" if unit_named(text).symbol else text
    return f"{name} {bracketed}".strip()
