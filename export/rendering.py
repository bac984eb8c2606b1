"""The Jinja environment for generated code, and the filters that keep users' text harmless."""

import html
import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from compress.integer_law import Table
from conf.quantities import format_quantity

WIDTH = 100
_FORMATS = "", "c", "ports", "fmu", "verilog", "spice"


def render(template: str, **context: Any) -> str:
    """Fill a template from the folder of its format."""
    return _environment().get_template(template).render(context)


def comment(text: str, prefix: str = " * ", hanging: str = "") -> str:
    """Text as wrapped lines of a block comment, which nothing in it can end, nest or splice."""
    plain = " ".join(text.split()).encode("ascii", "backslashreplace").decode()
    plain = re.sub(r"[^ -~]", " ", plain)
    plain = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", plain)
    lines = textwrap.wrap(plain, WIDTH, initial_indent=prefix, subsequent_indent=prefix + hanging)
    return "\n".join(line + "." * line.endswith("\\") for line in lines)


def folded(statement: str) -> str:
    """A statement of C or Verilog, indented and wrapped."""
    indent = " " * (4 + len(statement) - len(statement.lstrip(" ")))
    if len(line := indent + statement.strip(" ")) <= WIDTH and statement.isprintable():
        return line.rstrip(" ")
    return textwrap.fill(
        statement.lstrip(" "),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + " " * 4,
        break_long_words=False,
        break_on_hyphens=False,
    )


def signed_sum(parts: Iterable[tuple[bool, str]], constant: int, space: str = " ") -> str:
    """Terms, each as whether it is negative and its magnitude, joined by their signs."""
    terms = list(parts)
    if constant or not terms:
        terms.append((constant < 0, str(abs(constant))))
    (negative, first), *rest = terms
    return "-" * negative + first + "".join(f" {'+-'[minus]}{space}{text}" for minus, text in rest)


def markdown(text: str) -> str:
    """Text on one line, with nothing in it that Markdown or HTML would act on."""
    return re.sub(r"[\\`*_\[\]<>&#|!~]|^[-+]", r"\\\g<0>", " ".join(text.split()))


def xml(text: str) -> str:
    """Text for an attribute, without the control characters that XML cannot hold."""
    return html.escape("".join(filter(str.isprintable, " ".join(text.split()))))


def c_type(table: Table) -> str:
    """A C2000 has no int8_t. Its int_least8_t takes 16 bits."""
    return f"{'u' * (not table.signed)}int{'_least' * (table.bits == 8)}{table.bits}_t"


def c_initialiser(table: Table) -> str:
    """The body of an array's initialiser: aligned columns, and one row of a matrix per line."""
    values = table.values
    width = max(len(str(value)) for value in (values.min(), values.max()))

    def joined(row: Iterable[int]) -> str:
        return ", ".join(f"{value:{width}}" for value in row)

    if values.ndim == 2:
        return "\n".join(f"    {{{joined(row)}}}," for row in values)
    count = (WIDTH - 4) // (width + 2)
    return "\n".join(f"    {joined(values[k : k + count])}," for k in range(0, len(values), count))


def formula(row: Sequence[float], names: Sequence[str]) -> str:
    """An affine function for people to read, such as `0.5 - 6.71 i_l + 0.066 v_out`."""
    terms = [
        f" {'-' if w < 0 else '+'} {abs(w):.5g} {name}"
        for w, name in zip(row, names, strict=False)
        if w
    ]
    return f"{row[-1]:.5g}{''.join(terms)}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader("export", folder) for folder in _FORMATS]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=comment,
        folded=folded,
        markdown=markdown,
        xml=xml,
        spice="{:.9g}".format,
        c_type=c_type,
        c_initialiser=c_initialiser,
        formula=formula,
        quantity=format_quantity,
    )
    return environment
