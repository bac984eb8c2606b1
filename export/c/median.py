"""The median of a burst as a fixed list of comparisons."""

from collections.abc import Iterator
from typing import NamedTuple


class Exchange(NamedTuple):
    """Of two places, `low` gets the smaller value and `high` the larger, each if it is wanted."""

    low: int
    high: int
    keeps_low: bool
    keeps_high: bool


def median_network(count: int) -> list[Exchange]:
    """After these, place `count // 2` holds the median: a sort, less all that cannot reach it."""
    wanted, kept = {count // 2}, []
    for low, high in reversed(list(_merge_exchange(count))):
        if wanted & {low, high}:
            kept.append(Exchange(low, high, low in wanted, high in wanted))
            wanted |= {low, high}
    return kept[::-1]


def _merge_exchange(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's sorting network, for any count."""
    top = stride = 1 << (count - 1).bit_length() >> 1
    while stride:
        span, side, distance = top, 0, stride
        while distance:
            yield from ((k, k + distance) for k in range(count - distance) if k & stride == side)
            distance, span, side = span - stride, span >> 1, stride
        stride >>= 1
