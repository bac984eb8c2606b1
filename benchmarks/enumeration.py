"""Branch and bound beside plain enumeration, both compiled, over the teacher's closed-loop states.

python -m benchmarks.enumeration [key=value ...]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from conf.loading import load_spec
from conf.quantities import format_quantity
from data_gen.kinds.direct import DirectTeacher
from data_gen.kinds.enumeration import branch_and_bound, try_all
from firmware.posing import pose

_STATES = 2_000


def _timed(
    search: Callable[[np.ndarray], np.ndarray], rows: np.ndarray
) -> tuple[float, np.ndarray]:
    """The time for each state, and its least cost."""
    search(rows[:1])  # compiles
    started = time.process_time()
    costs = search(rows)
    return (time.process_time() - started) / len(rows), costs.min(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*")
    overrides = dict(word.split("=", 1) for word in parser.parse_args().overrides)
    teacher = pose(load_spec("boost_dspace", overrides))[1]
    assert isinstance(teacher, DirectTeacher)
    rows = teacher.rows(teacher.visited(teacher.closes, _STATES, np.random.default_rng(0)))
    plain, expected = _timed(partial(try_all, teacher.search), rows)
    pruned, found = _timed(partial(branch_and_bound, teacher.search, margin=0.0), rows)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    print(
        f"The same optimum at {_STATES:,} states. Enumeration takes {format_quantity(plain, 's')} "
        f"a state, and branch and bound {format_quantity(pruned, 's')}: {plain / pruned:.0f}x."
    )


if __name__ == "__main__":
    main()
