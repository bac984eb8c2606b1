"""Linear models around an equilibrium, in SI units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm, solve_discrete_are


@dataclass(frozen=True, eq=False)
class LinearModel:
    """a (x - state) + b (u - input): that is dx/dt, or, once sampled, the next x - state."""

    a: np.ndarray
    b: np.ndarray
    state: np.ndarray
    input: np.ndarray

    def sampled(self, period: float) -> "LinearModel":
        """The exact discrete model of this continuous one under a zero-order hold."""
        states, inputs = self.b.shape
        generator = np.block([[self.a, self.b], [np.zeros((inputs, states + inputs))]])
        transition = expm(generator * period)[:states]
        return replace(self, a=transition[:, :states], b=transition[:, states:])

    def step(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The next state of a sampled model, for one state or for one per row."""
        return self.state + (x - self.state) @ self.a.T + (u - self.input) @ self.b.T


def lqr(
    a: np.ndarray, b: np.ndarray, q: np.ndarray, r: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gain K of u = K x, and the cost matrix P, that minimise the sum of x'q x + u'r u."""
    cost = solve_discrete_are(a, b, q, r)
    return -np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a), cost
