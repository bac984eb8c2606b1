"""The frontier: a row for the law that ships, and for each one that it was chosen over."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from compress.design import Design
from compress.integer_law import IntegerLaw
from compress.networks.network_law import NetworkLaw
from compress.quantise import law_ports
from compress.tables.grid import GridLaw, fit_grid, knots_within
from conf.settled import SettledSpec
from data_gen.exact_mpc import ExactMpc
from data_gen.sampling import sample_at_limits
from evaluate.frontier.candidates import Family, IntegerWeights, best_weights
from evaluate.frontier.ratings import Rating, rate
from evaluate.history import History
from evaluate.kinds import kind_of
from evaluate.proofs.law_comparison import MergedExact
from evaluate.proofs.worst_error import WorstError
from export.c.cortex import measure_laws
from export.tools import MissingToolError, ToolError

_ORDER = "yours", "qp_layer", "cut", "relu", "grid", "exact"

_GRID_SIZES = 1, 4
"""In bytes, as multiples of the largest network's."""

_OUTER = 5_000
"""Further samples for a grid, whose knots at the limits no other sample would reach."""

_LEAST_STEP = 4
"""With few knots on a 16-bit ADC a grid's steps round so coarsely that it is no fair baseline."""

_BREACH = 1e-3
"""Of a state's range. Rounding alone passes a limit by less."""

_PER_OPERATION, _PER_CALL = 2.5, 20
"""About a Cortex-M4's instructions, for where there is no compiler."""


@dataclass(frozen=True)
class Row:
    """See `Rating`. `size` counts a network's units, a grid's knots, or the exact law's regions.

    `instructions` are a Cortex-M4's. They are `counted` on the longest path of the machine code,
    the most `seen` in the emulator, or `estimated` from the law's operations.
    """

    family: Family
    size: int
    form: str
    bytes: int
    instructions: int
    instructions_method: str
    error: float
    method: str
    mse: float
    violation: float | None
    cost: float | None
    cheap_by_violation: bool
    """Whether it costs less than the exact MPC, which it can only by breaking a limit."""
    shipped: bool


@dataclass(frozen=True)
class Frontier:
    """`left_out` are sentences on what has no row, and why."""

    rows: tuple[Row, ...] = ()
    left_out: tuple[str, ...] = ()


_Entry = tuple[Family, int, Rating]


def measure_frontier(
    exact_mpc: ExactMpc,
    design: Design,
    error: WorstError,
    history: History,
    merged: MergedExact | None,
) -> Frontier:
    """`error` is that of the design."""
    shipped, left_out = rate(design.law, exact_mpc, error), list(history.left_out)
    entries: list[_Entry] = [
        (
            each.family,
            each.network.size,
            shipped if each.is_of(design.network) else each.rating(exact_mpc),
        )
        for each in history.including(design.network, exact_mpc.spec).candidates
    ]
    if entries and kind_of(exact_mpc.spec).by_error:
        largest = max(rating.law.table_bytes for _, _, rating in entries)
        entries += _grids(exact_mpc, min(largest, exact_mpc.spec.table_budget // _GRID_SIZES[-1]))
    if design.network is None:
        entries.append(
            ("exact", merged.row.regions if merged else len(exact_mpc.explicit.regions), shipped)
        )
    elif merged and merged.law:
        entries.append(("exact", merged.row.regions, rate(merged.law, exact_mpc)))
    elif exact_mpc.law:
        count = len(exact_mpc.law.regions)
        left_out.append(
            f"The exact law's {count:,} regions were not merged: deploy=exact does that."
        )
    entries.sort(key=lambda entry: (_ORDER.index(entry[0]), entry[1]))
    counts = _instructions([rating.law for _, _, rating in entries], exact_mpc.spec)
    pairs = zip(entries, counts, strict=True)
    return Frontier(tuple(_row(*x, *count, x[2] is shipped) for x, count in pairs), tuple(left_out))


def shipped_weights(
    exact_mpc: ExactMpc, design: Design, error: WorstError, history: History
) -> IntegerWeights | None:
    """Those of the network that the spec asks for, or else of the best that was trained."""
    candidates = history.including(design.network, exact_mpc.spec).candidates
    own = next((each for each in candidates if each.is_of(design.network)), None)
    asked = own and (not exact_mpc.spec.network.is_open or not kind_of(exact_mpc.spec).by_error)
    best = own.weights(exact_mpc) if own and asked else best_weights(candidates, exact_mpc)
    if best and best.candidate is own and isinstance(design.law, NetworkLaw):
        return IntegerWeights(best.candidate, design.law, error)
    return best


def _grids(exact_mpc: ExactMpc, size: int) -> Iterator[_Entry]:
    teacher, ports = exact_mpc.teacher, law_ports(exact_mpc)
    data = exact_mpc.train + sample_at_limits(
        teacher, max(_OUTER, 4 * size), 1.1, np.random.default_rng(exact_mpc.spec.seed)
    )
    inputs, outputs = len(teacher.parameters), len(teacher.inputs)
    for knots in sorted({knots_within(times * size, inputs, outputs) for times in _GRID_SIZES}):
        if 2 * outputs * knots**inputs <= min(exact_mpc.spec.table_budget, 2**16):
            grid = fit_grid(knots, ports, teacher, data)
            if grid.steps.min() >= _LEAST_STEP:
                yield "grid", knots**inputs, rate(grid, exact_mpc)


def _instructions(laws: Sequence[IntegerLaw], spec: SettledSpec) -> list[tuple[int, str]]:
    try:
        costs = measure_laws(spec, laws, "cortex-m4")
    except (MissingToolError, ToolError):  # the checks of the shipped law say why
        return [(round(_PER_OPERATION * law.operations) + _PER_CALL, "estimated") for law in laws]
    return [(cost.instructions, "counted" if cost.bounded else "seen") for cost in costs]


def _row(
    family: Family, size: int, rating: Rating, instructions: int, counted: str, shipped: bool
) -> Row:
    law, error = rating.law, rating.error
    form = (
        "weights"
        if isinstance(law, NetworkLaw)
        else "grid"
        if isinstance(law, GridLaw)
        else "table"
    )
    cheap = (rating.cost or 1) < 1 and (rating.violation or 0) > _BREACH
    sizes = size, form, law.table_bytes, instructions, counted
    figures = error.bound, error.method, rating.mse, rating.violation, rating.cost
    return Row(family, *sizes, *figures, cheap, shipped)
