"""Choosing short integers for the least error, where rounding each one is not good enough."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from compress.integer_law import INT32_MAX, worst_sum
from compress.tables.table_law import Channel, TableLaw, Tree
from data_gen.geometry.polyhedron import homogeneous

_PASSES = 6
_POWER = 12
_BIAS_STEPS = 4.0 ** np.arange(-5, -1)
"""Moves of an offset, as shares of how far its row's sum ranges over the codes."""


def tune(law: TableLaw, codes: np.ndarray, targets: np.ndarray, bits: int) -> TableLaw:
    """The law after a descent on its integers, towards `targets` (real output codes) at `codes`.

    A move changes one weight by its last bit, pivoting about the states that it affects, or shifts
    one offset. No weight outgrows `bits`, and no sum 32 bits.
    """
    x = homogeneous(codes)
    channels = (
        _Descent(x, targets[:, k], law, bits).run(channel) for k, channel in enumerate(law.channels)
    )
    return replace(law, channels=tuple(channels))


class _Descent:
    def __init__(self, x: np.ndarray, targets: np.ndarray, law: TableLaw, bits: int) -> None:
        self.x, self.targets, self.law, self.limit = x, targets, law, 2 ** (bits - 1) - 1
        self.top = int(law.outputs.max.max())

    def run(self, channel: Channel) -> Channel:
        tests = len(channel.form.tests) if isinstance(channel.form, Tree) else 0
        best = self.loss(channel)
        for _ in range(_PASSES):
            before = best
            for row in range(len(channel.pieces) + tests):
                for moved in self.moves(channel, row):
                    if (loss := self.loss(moved)) < best:
                        channel, best = moved, loss
            if best > 0.9 * before:
                break
        return channel

    def loss(self, channel: Channel) -> float:
        """Mostly the worst errors, with enough of the rest that nothing else is given away."""
        errors = np.abs(np.minimum(channel(self.x), self.top) - self.targets) / self.top
        return float(np.mean(errors**_POWER) ** (1 / _POWER) + np.sqrt(np.mean(errors**2)))

    def moves(self, channel: Channel, index: int) -> Iterator[Channel]:
        is_piece, form = index < len(channel.pieces), channel.form
        table = channel.pieces if is_piece or not isinstance(form, Tree) else form.tests
        index -= 0 if is_piece else len(channel.pieces)
        row, sums = table[index], self.x @ table[index]
        if is_piece:
            concerned = (np.maximum(sums, 0) >> channel.shifts[index]) == channel(self.x)
            concerned &= (self.targets > 0) & (self.targets < self.top)
        else:
            concerned = np.abs(sums) <= np.quantile(np.abs(sums), 0.05)
        pivot = self.x[concerned].mean(axis=0) if concerned.any() else self.x.mean(axis=0)
        # Weights of more than `bits` bits end in zeros, and move in steps of their last real bit.
        step = 2 ** max(int(np.abs(row[:-1]).max()).bit_length() - self.limit.bit_length(), 0)
        changes = [
            step * np.append(unit, -np.rint(unit @ pivot[:-1])) for unit in np.eye(len(row) - 1)
        ]
        changes += [
            np.eye(len(row))[-1] * np.ceil(size * np.ptp(sums))
            for size in _BIAS_STEPS / (4 if is_piece else 1)
        ]
        for change in (sign * change for change in changes for sign in (1, -1)):
            moved = table.copy()
            moved[index] += change.astype(np.int64)
            too_long = np.abs(moved[index, :-1]).max() > step * self.limit
            if too_long or worst_sum(moved[index, None], self.law.inputs.largest) > INT32_MAX:
                continue
            if is_piece or not isinstance(form, Tree):
                yield replace(channel, pieces=moved)
            else:
                yield replace(channel, form=replace(form, tests=moved))
