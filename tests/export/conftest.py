import numpy as np
import pytest

from compress.tables.table_law import Channel, MinMax, TableLaw, Tree
from export.shipment import Shipment
from plant.signals import Encoding, Port


@pytest.fixture(scope="session")
def random_shipment(exact_mpc):
    """A law of 3 inputs and 2 outputs, a tree and a min/max form, that is close to overflowing."""

    def make(nodes, name="random_law"):
        rng = np.random.default_rng(nodes)

        def rows(count):
            weights = rng.integers(-(2**17), 2**17, (count, 3))
            return np.column_stack(
                [weights, -(weights * rng.integers(0, 1300, (count, 3))).sum(axis=1)]
            )

        def channel(count, form):
            return Channel(rows(count) + [0, 0, 0, 2**26], rng.integers(10, 15, count), form)

        tree = Tree(rows(nodes), np.arange(1, 2 * nodes + 1).reshape(-1, 2))
        pieces = min(nodes + 1, 60)
        terms = tuple(tuple({k, *rng.integers(0, pieces, 3).tolist()}) for k in range(pieces))
        inputs = Port(tuple(Encoding(f"x{k}", "V", 0.01, -3.0, 50 * k, 4095) for k in range(3)))
        outputs = Port(tuple(Encoding(f"u{k}", "", 2.0**-15, 0.0, 0, 2**15) for k in range(2)))
        law = TableLaw(inputs, outputs, (channel(nodes + 1, tree), channel(pieces, MinMax(terms))))
        assert 2**29 < law.largest_sum < 2**31 or nodes < 5
        return Shipment(exact_mpc.spec.replace(name=name), law)

    return make
