"""The time to a mean squared error of 1e-4, beside Adam with cvxpylayers."""

import time
from dataclasses import dataclass
from functools import partial
from itertools import count
from statistics import median, median_low

import numpy as np
import torch
from torch import Tensor

from benchmarks.peers import layer_speed, qp_layers
from benchmarks.peers.findings import Comparison, DisagreementError, Findings, figure
from benchmarks.peers.problems import BUCK, exact_mpc_of
from benchmarks.peers.qp_layers import QpLayer
from benchmarks.peers.timing import best_time
from compress.networks.qp_layer import Weights
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import homogeneous
from training.optimizers import errors
from training.qp_layer import starts
from training.qp_layer.fitting import Fitter

GOAL, SIZE, BATCH, CUT_OFF = 1e-4, 3, 50, 600
_RATES, _SEEDS, _REHEARSAL_STEPS, _STEPS_PER_TEST = (0.01, 0.03, 0.1, 0.3), 9, 2_500, 10

METHOD = f"""
A network of size {SIZE} is fitted to the samples of {BUCK}, until the mean squared error of the
duty on the test set is under {figure(GOAL)}. Neither side is charged for the samples or the tests.
Our time is that of a whole fit with `network.starts=1 network.steps=1`, as the median of {_SEEDS}
seeds. It goes into choosing a start from the MPC's own dual problem, which is what meets the goal.

The peer runs Adam on batches of {BATCH} from a random start, with our loss and the fastest setting
of its layer, and is cut off at {CUT_OFF // 60} minutes. It is tuned free of charge: {_SEEDS} starts
are rehearsed at each of {len(_RATES)} learning rates, for up to {_REHEARSAL_STEPS:,} steps. The
starts that fail are ignored, and it is timed on the median of the others, at the best rate.
"""


@dataclass(frozen=True)
class _Outcome:
    seconds: float
    steps: int
    mse: float


def measure() -> Findings:
    exact_mpc = exact_mpc_of(BUCK)
    quick, default = _ours(exact_mpc, starts=1, steps=1), _ours(exact_mpc)
    rate, seed, successes = _rehearse(exact_mpc)
    rows, details = [], [_row("Ours", *quick), _row("Ours, with its defaults", *default)]
    for peer, layers in (
        ("cvxpylayers", qp_layers.with_diffcp),
        ("cvxpylayers with Moreau", qp_layers.with_moreau),
    ):
        settings = layers(SIZE)
        setting = layer_speed.fastest(settings, SIZE, BATCH)[1]
        found = _adam(exact_mpc, settings[setting], rate, seed, seconds=CUT_OFF)
        work, unfinished = f"Time to MSE {figure(GOAL)}, {BUCK}", not found.mse < GOAL
        rows.append(Comparison(work, f"Adam, {peer}", quick[0], found.seconds, cut_off=unfinished))
        method = f"Adam, {peer} ({setting}): {found.steps:,} steps"
        details.append(_row(method, found.seconds, found.mse))
    tuning = f"The best rate was {rate}, at which {successes} of the starts met the goal.\n"
    return Findings("Training time", METHOD + tuning, rows, details)


def _row(method: str, seconds: float, mse: float) -> dict[str, str]:
    return {"Method": method, "Time": figure(seconds, "s"), "Test MSE at the end": figure(mse)}


def _ours(exact_mpc: ExactMpc, **effort: int) -> tuple[float, float]:
    """The median time, and the largest error, over the seeds."""

    def fit(seed: int) -> Weights:
        spec = exact_mpc.spec.replace(seed=seed, network=exact_mpc.spec.network.replace(**effort))
        return Fitter(exact_mpc.with_spec(spec)).fit(SIZE, [])[0].weights

    if not (worst := max(_mse(exact_mpc, fit(seed)) for seed in range(_SEEDS))) < GOAL:
        raise DisagreementError(f"our own fit ends at a mean squared error of {worst:.1e}")
    return median(best_time(partial(fit, seed), seconds=0) for seed in range(_SEEDS)), worst


def _rehearse(exact_mpc: ExactMpc) -> tuple[float, int, int]:
    """The best rate, its median seed, and its successes. Our layer gives the same gradients."""
    options = []
    for rate in _RATES:
        runs = [
            (found.steps, seed)
            for seed in range(_SEEDS)
            if (found := _adam(exact_mpc, layer_speed.ours, rate, seed, _REHEARSAL_STEPS)).mse
            < GOAL
        ]
        print(f"  Adam at rate {rate}: {sorted(steps for steps, _ in runs)} steps", flush=True)
        if runs:
            options.append((*median_low(runs), rate, len(runs)))
    _, seed, rate, successes = min(options)
    return rate, seed, successes


def _adam(
    exact_mpc: ExactMpc,
    layer: QpLayer,
    rate: float,
    seed: int,
    steps: float = np.inf,
    seconds: float = np.inf,
) -> _Outcome:
    """Until the goal is met, or the steps or the seconds are spent."""
    rng = np.random.default_rng(seed)
    start = starts.at_random(SIZE, exact_mpc.train, rng)
    f, h, g = parameters = [torch.tensor(part, requires_grad=True) for part in vars(start).values()]
    x, targets = (
        torch.tensor(homogeneous(exact_mpc.train.points)),
        torch.tensor(exact_mpc.train.targets),
    )
    optimizer, spent = torch.optim.Adam(parameters, rate, fused=True), 0.0

    def step(rows: Tensor) -> None:
        optimizer.zero_grad()
        outputs = torch.addmm(g[:, -1], layer(h, x[rows] @ f.T), g[:, :-1].T)
        errors(outputs, targets[rows]).square().mean().backward()
        optimizer.step()

    for taken in count(_STEPS_PER_TEST, _STEPS_PER_TEST):
        batches = torch.tensor(rng.integers(len(x), size=(_STEPS_PER_TEST, BATCH)))
        started = time.process_time()
        for rows in batches:
            step(rows)
        spent += time.process_time() - started
        mse = _mse(exact_mpc, Weights(*(part.detach().numpy() for part in parameters)))
        if mse < GOAL or taken >= steps or spent >= seconds:
            break
    return _Outcome(spent, taken, mse)


def _mse(exact_mpc: ExactMpc, weights: Weights) -> float:
    gaps = starts.outputs(weights, exact_mpc.test.points) - exact_mpc.test.targets
    return float(np.mean((gaps * exact_mpc.teacher.inputs.half_range) ** 2))
