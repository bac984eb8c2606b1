"""Linear models around an equilibrium, in SI units, and the textbook designs made on them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm, matrix_balance, solve_discrete_are


@dataclass(frozen=True, eq=False)
class LinearModel:
    """a (x - state) + b (u - input): that is dx/dt or, if `discrete`, the next x - state."""

    a: np.ndarray
    b: np.ndarray
    state: np.ndarray
    input: np.ndarray
    discrete: bool = False

    @property
    def generator(self) -> np.ndarray:
        """The continuous dynamics of [x, u] while u is held."""
        return np.pad(np.hstack([self.a, self.b]), ((0, len(self.input)), (0, 0)))

    def sampled(self, period: float) -> "LinearModel":
        """The exact model under a zero-order hold. A discrete model knows only its own period."""
        count = len(self.state)
        if self.discrete and period:
            return self
        transition = expm(self.generator * period)[:count]
        return replace(self, a=transition[:, :count], b=transition[:, count:], discrete=True)

    def step(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The next state of a discrete model, for one state or for one per row."""
        return self.state + (x - self.state) @ self.a.T + (u - self.input) @ self.b.T

    def with_constants(self, effects: np.ndarray, values: np.ndarray) -> "LinearModel":
        """The model with extra states that stay constant, and act through columns of `effects`."""
        count = len(values)
        below = np.eye(count, len(self.state) + count, len(self.state)) * self.discrete
        a = np.vstack([np.hstack([self.a, effects]), below])
        b = np.pad(self.b, ((0, count), (0, 0)))
        return replace(self, a=a, b=b, state=np.concatenate([self.state, values]))

    def balance(
        self, drift: np.ndarray, output: int, wanted: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """Deviations of [x, u] that cancel each column of `drift` and put x[output] on `wanted`.

        Of several solutions, the least relative to `sizes`. Raises LinAlgError if there is none.
        """
        motion = np.hstack([self.a - self.discrete * np.eye(len(self.a)), self.b])
        system = np.vstack([motion, np.eye(len(sizes))[output]]) * sizes
        norms = np.maximum(np.abs(system).max(axis=1, keepdims=True), 1e-300)
        system, right = system / norms, np.vstack([-drift, wanted]) / norms
        solution = np.linalg.lstsq(system, right, rcond=1e-10)[0]
        if (np.abs(system @ solution - right) > 1e-7 * np.abs(right).max(axis=0)).any():
            raise np.linalg.LinAlgError("no equilibrium")
        return sizes[:, None] * solution


def lqr(
    a: np.ndarray, b: np.ndarray, q: np.ndarray, r: np.ndarray, cross: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """K of u = K x, and the cost matrix P, that minimise the sum of x'q x + 2 x'cross u + u'r u."""
    cost = solve_discrete_are(a, b, q, r, s=cross)
    coupling = b.T @ cost @ a + (0 if cross is None else cross.T)
    return -np.linalg.solve(r + b.T @ cost @ b, coupling), cost


def spectral_radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def sampled_cost(model: LinearModel, weights: np.ndarray, period: float) -> np.ndarray:
    """Weights on [x, u] whose one term is the mean of `weights` over a period (Van Loan 1978)."""
    generator, scale = matrix_balance(model.generator * period, permute=False)
    size, inner = len(generator), scale @ weights @ scale
    norm = np.abs(inner).max()
    both = expm(np.block([[-generator.T, inner / norm], [np.zeros((size, size)), generator]]))
    mean = np.linalg.solve(scale, both[size:, size:].T @ both[:size, size:]) @ np.linalg.inv(scale)
    return norm * (mean + mean.T) / 2


def integral_gain(a: np.ndarray, b: np.ndarray, output: int) -> float:
    """k of w += k (0 - x[output]) on the stable x -> a x + b w: the one that settles fastest."""
    if spectral_radius(a) > 1 - 1e-9:
        return 0.0
    static = np.linalg.solve(np.eye(len(a)) - a, b)[output]
    if not static:
        return 0.0
    sensed = np.eye(len(a))[output]
    gains = np.geomspace(1e-6, 0.5, 120) / static
    radii = [spectral_radius(np.block([[a, b[:, None]], [-k * sensed, 1]])) for k in gains]
    # Past the first near-best gain, the slowest mode is one that the integrator does not move.
    return float(gains[np.argmax(np.array(radii) <= 1 - 0.95 * (1 - min(radii)))])
