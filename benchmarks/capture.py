"""Reading captures of every shape at the limit of size: peak memory and time, a process each.

python -m benchmarks.capture [--megabytes 200] [--run FOLDER] [SHAPE ...]

With --run, the whole of `python -m evaluate FOLDER measured=FILE` is measured.
"""

import argparse
import codecs
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from evaluate.captures.limits import MAX_BYTES, MAX_VALUES

_READ = """
import sys
from pathlib import Path
from conf.errors import InputError
from evaluate.captures.capture import read_capture
try:
    capture = read_capture(Path(sys.argv[1]))
    print(f"{len(capture.time):,} samples of {len(capture.channels)}")
except InputError as error:
    print(error)
"""
_BATCH = 200
_HEAD = "time,v_out,i_l\n"
_PREAMBLE = "Model,MSO54\nSample Interval,1e-09\nVertical Units,V,A\n\n"
_LEVELS = (5 + np.sin(np.arange(997) / 40) + np.sin(np.arange(997) ** 2) / 20).tolist()
_VOLTS, _AMPS = [f"{x:.4e}" for x in _LEVELS], [f"{x / 10 - 0.5:.4e}" for x in _LEVELS]


def usual(n: int) -> str:
    return f"{n * 1e-9:.7e},{_VOLTS[n % 997]},{_AMPS[n % 997]}\n"


def wide(n: int) -> str:
    return f"{n * 1e-6:.7e},{','.join(_AMPS[n % 497 :][:500])}\n"


@dataclass(frozen=True)
class Shape:
    """`row` gives each line from its number, and `edit` then changes the text."""

    head: str = _HEAD
    row: Callable[[int], str] = usual
    edit: Callable[[str], str] = str
    encoding: str = "utf-8"
    foot: str = ""
    most_rows: int = MAX_BYTES

    def text(self) -> Iterator[str]:
        yield self.edit(self.head)
        for first in count(0, _BATCH):
            if first >= self.most_rows:
                return
            yield self.edit("".join(map(self.row, range(first, first + _BATCH))))


_LONGEST = MAX_VALUES // 2
SHAPES = {
    "plain": Shape(),
    "long_rows": Shape("time," + ",".join(f"CH{k}" for k in range(500)) + "\n", wide),
    "short_rows": Shape("", lambda _: "1,2\n"),
    "one_column": Shape("dt=1ns\nv_out\n", lambda n: f"{n % 7}\n"),
    "most_rows": Shape("t (ns),v_out\n", lambda n: f"{n},{n % 7}.5\n", most_rows=_LONGEST),
    "most_in_one_column": Shape("dt=1ns\nv_out\n", lambda n: f"{n % 7}.5\n", most_rows=_LONGEST),
    "most_rounded": Shape("t (ns),v_out\n", lambda n: f"{n // 3},{n % 7}\n", most_rows=_LONGEST),
    "most_unsorted": Shape("t (ns),v_out\n", lambda n: f"{n ^ 1},{n % 7}\n", most_rows=_LONGEST),
    "most_with_gaps": Shape(
        "t (ns),v_out,i_l\n", lambda n: f"{n},{n % 7},{n % 5 or ''}\n", most_rows=MAX_VALUES // 3
    ),
    "two_clocks": Shape(
        "t (ns),v_out,t (ns),i_l\n",
        lambda n: f"{n},{n % 7},{n + 1 if n else ''},{n % 5}\n",
        most_rows=MAX_VALUES // 4,
    ),
    "decimal_commas": Shape(edit=lambda text: text.replace(",", ";").replace(".", ",")),
    "tabs": Shape(edit=lambda text: text.replace(",", "\t")),
    "spaces": Shape(edit=lambda text: text.replace(",", "  ")),
    "quotes": Shape(row=lambda n: '"' + usual(n)[:-1].replace(",", '","') + '"\n'),
    "utf_16": Shape(edit=lambda text: text.replace("\n", "\r\n"), encoding="utf-16"),
    "non_ascii": Shape("# 25 °C, 4.7 µH, 10 Ω 📈\n" + _HEAD),
    "preamble": Shape(_PREAMBLE + _HEAD),
    "settings_beside": Shape(
        "", lambda n: ("Sample Interval,1e-09,", "Vertical Units,V,", ",,")[min(n, 2)] + usual(n)
    ),
    "empty_cells": Shape(row=lambda n: usual(n) if n % 9 else f"{n * 1e-9:.7e},,\n"),
    "nan_gaps": Shape(row=lambda n: usual(n) if n % 9 else f"{n * 1e-9:.7e},NaN,#N/A\n"),
    "trailing_delimiter": Shape(edit=lambda text: text.replace("\n", ",\n")),
    "recurring_headings": Shape(row=lambda n: usual(n) + ("\n" + _HEAD) * (n % 55 == 54)),
    "spoilt_row": Shape(foot="1.0,oops,0.5\n"),
    "all_text": Shape("", lambda n: f"entry_{n} of a log, with no samples in it\n"),
    "blank_lines": Shape("", lambda _: "\n" * 100),
    "one_line": Shape("", edit=lambda text: text.replace("\n", ",")),
}


def write(shape: Shape, path: Path, size: int) -> None:
    encode = codecs.getincrementalencoder(shape.encoding)().encode
    with path.open("wb") as file:
        for data in map(encode, shape.text()):
            if file.tell() + len(data) + len(shape.foot) > size:
                break
            file.write(data)
        file.write(encode(shape.foot))


def measure(name: str, size: int, run: Path | None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scope.csv")
        write(SHAPES[name], path, size)
        whole = ["-m", "evaluate", str(run), f"measured={path}", f"out={folder}"]
        line = [sys.executable, *(whole if run else ["-c", _READ, str(path)])]
        started = time.perf_counter()
        with subprocess.Popen(
            line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as process:
            output = "".join(process.stdout or ())
            usage = os.wait4(process.pid, 0)[2]
        cells = [
            name,
            f"{path.stat().st_size / 1e6:.0f} MB",
            f"{usage.ru_maxrss * 1024 / 1e9:.2f} GB",
            f"{time.perf_counter() - started:.0f} s",
            output.replace(str(path), path.name).strip().rpartition("\n")[2],
        ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=MAX_BYTES / 1e6)
    parser.add_argument("--run", type=Path)
    parser.add_argument("shapes", nargs="*", metavar="SHAPE", help=", ".join(SHAPES))
    given = parser.parse_args()
    if unknown := set(given.shapes) - set(SHAPES):
        parser.error(f"no such shape: {', '.join(sorted(unknown))}")
    print("| Shape | File | Peak memory | Time | Outcome |")
    print("|---" * 5 + "|")
    for name in given.shapes or SHAPES:
        print(measure(name, int(given.megabytes * 1e6), given.run), flush=True)


if __name__ == "__main__":
    main()
