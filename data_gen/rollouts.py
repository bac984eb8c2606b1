"""The exact MPC in closed loop with its own linear model."""

import numpy as np

from data_gen.geometry.polyhedron import homogeneous
from data_gen.mpc import MpcProblem
from data_gen.teacher import Teacher

_SETTLED, _LONGEST = 1e-3, 3_000


def settles_from(teacher: Teacher, problem: MpcProblem, points: np.ndarray) -> np.ndarray:
    """For each row of scaled parameters, the samples that the loop takes to come to rest.

    It is 0 where the MPC becomes infeasible on the way, or does not get there. A slow loop counts
    as settled if it is nearer to rest than it began when the time is up.
    """
    x, samples = points.copy(), np.zeros(len(points), int)
    running = np.arange(len(points))
    first = errors = np.abs(homogeneous(x) @ problem.deviation.T).max(axis=1)
    for sample in range(1, _LONGEST + 1):
        inputs, feasible = teacher(x)
        x = homogeneous(np.hstack([inputs, x])) @ problem.dynamics.T
        errors = np.abs(homogeneous(x) @ problem.deviation.T).max(axis=1)
        samples[running[feasible & (errors < _SETTLED)]] = sample
        going = feasible & (errors >= _SETTLED)
        x, running, errors = x[going], running[going], errors[going]
        if not len(running):
            break
    slow = problem.loop_rate * _LONGEST < -np.log(_SETTLED)
    samples[running[slow & (errors < first[running])]] = _LONGEST
    return samples
