"""The worst error in a given number of bytes, beside a ReLU network and a lookup table."""

from functools import partial
from itertools import product

import numpy as np

from benchmarks.peers.approximators import lookup_tables, relu_networks
from benchmarks.peers.findings import Comparison, Findings, figure
from benchmarks.peers.minimax import best_fit
from benchmarks.peers.problems import BUCK, LONG_HORIZON, TRACKING, design_of, truth_of
from benchmarks.peers.timing import timed
from compress.table_law import TableLaw, Tree
from data_gen.sampling import Dataset, label, landmarks, sample_uniformly
from data_gen.truth import Truth
from evaluate.proofs.certificate import Provable, certify_error

_SAMPLES, _STARTS = 100_000, 24
_EXACT, _ACCURATE = ("deploy=exact", "form=min_max"), ("tolerance=1e-4", "form=min_max")
_CASES = (
    *product((BUCK, TRACKING), ((), _ACCURATE, _EXACT)),
    (LONG_HORIZON, ("network.size=8", "form=min_max")),
)

METHOD = f"""
Flash is counted as constants, without anyone's code. Ours are the law's tables, and two bytes for
each index that its C writes out as a branch. A peer may spend as many bytes on 16-bit parameters,
and computes in double precision. The ReLU network is the best of one to four hidden layers in
several tapers, from {_STARTS} starts each. The table interpolates multilinearly, and is the best of
every grid that fits, with even or with fitted breakpoints. Both are fitted as our network is:
Levenberg-Marquardt with no loss where the clip will agree, then refits on the worst points under a
rising power of the error. That is a local search, so a better peer may exist.

Errors are in duty cycle. Ours is certified over every feasible ADC code. A peer's is the largest on
a sample that it was also fitted to, so its true worst is no lower: {_SAMPLES:,} uniform codes, and
those around the exact regions' vertices. By default our network stops improving at a quarter of its
tolerance, or at that 0.001 if more would cost too many bytes, and takes the form that is fastest.
Tuned, it has a tighter tolerance or a fixed size, and
the smaller min/max form. `deploy=exact` ships the merged exact law, which is small only where few
of its gains differ. Where most of them do, as at a long horizon, the law is nearly smooth, and a
ReLU network is as good as ours.
"""


def measure() -> Findings:
    rows, details = [], []
    for problem, settings in _CASES:
        truth = truth_of(problem)
        design = design_of(problem, *settings)
        law, judged = design.law, _judged(truth)
        assert isinstance(law, Provable)
        flash, ours, inputs = _flash(law), certify_error(law, truth).bound, len(law.inputs)
        kind = f"{'tuned' if settings else 'default'} network" if design.network else "exact law"
        work = f"Worst error in {flash:,} B, {problem}, our {kind}"
        for peer, models in (
            ("ReLU network", relu_networks(inputs, flash // 2) * _STARTS),
            ("lookup table", lookup_tables(inputs, flash // 2)),
        ):
            seconds, best = timed(partial(best_fit, models, truth.train, judged))
            theirs = best.stored_errors(judged).max() * truth.teacher.inputs.half_range[0]
            rows.append(Comparison(work, peer, ours, theirs, unit=""))
            details.append(
                {
                    "Problem": problem,
                    "Our settings": f"`{' '.join(settings)}`" if settings else "the defaults",
                    "Best peer": f"{peer}, {best.model}",
                    "Its bytes": f"{2 * best.model.parameters:,}",
                    "Its tuning": figure(seconds, "s"),
                }
            )
    return Findings("Worst error at equal flash", METHOD, rows, details)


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


def _judged(truth: Truth) -> Dataset:
    teacher, port = truth.teacher, truth.codes
    assert truth.law is not None
    uniform = sample_uniformly(teacher, truth.domain, _SAMPLES, np.random.default_rng(0)).points
    marks = teacher.parameters.physical(landmarks(teacher, truth.law).points)
    around = [marks + port.scale * corner for corner in product((-0.5, 0.5), repeat=len(port))]
    codes = port.codes(np.vstack([teacher.parameters.physical(uniform), *around]))
    return label(teacher, teacher.parameters.scaled(port.physical(np.unique(codes, axis=0))))
