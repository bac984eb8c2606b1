"""The worst error in a given number of bytes, beside a ReLU network and a lookup table."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from benchmarks.peers.approximators import Approximator, ReluNetwork, lookup_tables, relu_networks
from benchmarks.peers.findings import Comparison, Findings, figure
from benchmarks.peers.large_relu import DEPTHS, large_networks, widest
from benchmarks.peers.minimax import best_fit
from benchmarks.peers.problems import (
    BUCK,
    LONG_HORIZON,
    MULTICELL,
    TRACKING,
    design_of,
    exact_mpc_of,
)
from benchmarks.peers.timing import timed
from compress.tables.table_law import TableLaw, Tree
from data_gen.exact_mpc import ExactMpc
from data_gen.sampling import Dataset, label, landmarks, sample_uniformly
from evaluate.proofs.certificate import Provable, certify_error

_SAMPLES, _STARTS, _SMALL = 100_000, 24, 200
_EXACT = "deploy=exact", "form=min_max"
_CASES = (
    *product((BUCK, TRACKING), ((), _EXACT)),
    (LONG_HORIZON, ()),
    (LONG_HORIZON, ("network.size=8", "form=min_max")),
    (MULTICELL, ()),
)

METHOD = f"""
Flash is counted as constants, without anyone's code. Ours are the law's tables, and two bytes for
each index that its C writes out as a branch. A peer may spend as many bytes on 16-bit parameters,
and computes in floating point.

Up to {_SMALL} parameters, the ReLU network is the best of one to four hidden layers in several
tapers, from {_STARTS} starts each. The table interpolates multilinearly, and is the best of every
grid that fits, with even or with fitted breakpoints. Both are fitted by Levenberg-Marquardt with no
loss where the clip will agree, then refitted on the worst points under a rising power of the error.
A larger ReLU network has {DEPTHS[0]} to {DEPTHS[-1]} hidden layers and one start each. With
several outputs, Adam and L-BFGS fit it. These are local searches, so a better peer may exist.

Errors are in duty cycle. Ours is certified over every feasible ADC code. A peer's is the largest on
a sample that it was also fitted to, so its true worst is no lower: {_SAMPLES:,} uniform codes, and
those around the exact regions' vertices. The default stops at its tolerance, which is 0.001 or for
{MULTICELL} 0.015, and spends bytes on a tree so as to be fast: a ReLU network multiplies by
every one of its parameters.
"""

_Peer = tuple[str, str, int, float]
"""Its kind, its shape, its parameters and its worst error."""


def measure() -> Findings:
    rows, details = [], []
    for problem, settings in _CASES:
        exact_mpc = exact_mpc_of(problem)
        design = design_of(problem, *settings)
        law, judged = design.law, _judged(exact_mpc)
        assert isinstance(law, Provable)
        flash, ours = _flash(law), certify_error(law, exact_mpc).bound
        kind = f"{'trained' if settings else 'default'} network" if design.network else "exact law"
        work = f"Worst error in {flash:,} B, {problem}, our {kind}"
        for tune in _peers(exact_mpc, judged, flash // 2):
            seconds, (peer, shape, parameters, theirs) = timed(tune)
            rows.append(Comparison(work, peer, ours, theirs, unit=""))
            details.append(
                {
                    "Problem": problem,
                    "Our settings": f"`{' '.join(settings)}`" if settings else "the defaults",
                    "Our operations": f"{law.operations:,}",
                    "Best peer": f"{peer}, {shape}",
                    "Its bytes": f"{2 * parameters:,}",
                    "Its tuning": figure(seconds, "s"),
                }
            )
    return Findings("Worst error at equal flash", METHOD, rows, details)


def _peers(exact_mpc: ExactMpc, judged: Dataset, parameters: int) -> list[Callable[[], _Peer]]:
    half_range, inputs = exact_mpc.teacher.inputs.half_range, len(exact_mpc.teacher.parameters)

    def fitted(peer: str, models: list[Approximator], finalists: int = 5) -> _Peer:
        best = best_fit(models, exact_mpc.train, judged, finalists)
        worst = best.stored_errors(judged).max() * half_range[0]
        return peer, str(best.model), best.model.parameters, worst

    def of_several_outputs() -> _Peer:
        found = large_networks(judged, parameters)
        peers = [("ReLU network", *sizes, (worst * half_range).max()) for *sizes, worst in found]
        return min(peers, key=lambda peer: peer[-1])

    if len(half_range) > 1:
        return [of_several_outputs]
    if parameters > _SMALL:
        return [
            partial(fitted, "ReLU network", [*map(ReluNetwork, widest(inputs, 1, parameters))], 1)
        ]
    return [
        partial(fitted, "ReLU network", relu_networks(inputs, parameters) * _STARTS),
        partial(fitted, "lookup table", lookup_tables(inputs, parameters)),
    ]


def _flash(law: Provable) -> int:
    if not isinstance(law, TableLaw):
        return law.table_bytes
    indices = [
        form.children.size
        if isinstance(form, Tree)
        else sum(map(len, form.terms)) + len(form.terms)
        for form in (channel.form for channel in law.channels if channel.unrolled)
    ]
    return law.table_bytes + 2 * sum(indices)


def _judged(exact_mpc: ExactMpc) -> Dataset:
    teacher, port = exact_mpc.teacher, exact_mpc.codes
    assert exact_mpc.law is not None
    uniform = sample_uniformly(teacher, exact_mpc.domain, _SAMPLES, np.random.default_rng(0)).points
    marks = teacher.parameters.physical(landmarks(teacher, exact_mpc.law).points)
    corners = product((-0.5, 0.5), repeat=len(port)) if len(marks) < _SAMPLES / 16 else [0]
    around = [marks + port.scale * corner for corner in corners]
    codes = port.codes(np.vstack([teacher.parameters.physical(uniform), *around]))
    return label(teacher, teacher.parameters.scaled(port.physical(np.unique(codes, axis=0))))
