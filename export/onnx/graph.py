"""A small builder for ONNX graphs with one input and one output."""

from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike, DTypeLike
from onnx import helper, numpy_helper

# Both date from 2020, so old runtimes and vendors' importers accept them.
OPSET, IR_VERSION = 13, 7


class Graph:
    """Values are referred to by name. An argument that is not a name becomes a constant."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[tuple, onnx.TensorProto] = {}

    def constant(self, value: ArrayLike, dtype: DTypeLike | None = None) -> str:
        array = np.asarray(value).astype(dtype or self._dtype)
        key = array.dtype.str, array.shape, array.tobytes()
        name = f"constant_{len(self._constants)}"
        return self._constants.setdefault(key, numpy_helper.from_array(array, name)).name

    def indices(self, value: ArrayLike) -> str:
        return self.constant(value, np.int64)

    def __call__(self, operator: str, *arguments: ArrayLike, **attributes: Any) -> str:
        """Add a node, and return the name of its result."""
        inputs = [value if isinstance(value, str) else self.constant(value) for value in arguments]
        name = f"{operator.lower()}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, inputs, [name], name, **attributes))
        return name

    def model(self, name: str, inputs: int, outputs: int, notes: dict[str, str]) -> bytes:
        """The checked model from `inputs` to `outputs`, which is the last node's result."""
        self._nodes[-1].output[0] = "outputs"
        element = helper.np_dtype_to_tensor_dtype(self._dtype)
        graph = helper.make_graph(
            self._nodes,
            name,
            [helper.make_tensor_value_info("inputs", element, ["batch", inputs])],
            [helper.make_tensor_value_info("outputs", element, ["batch", outputs])],
            list(self._constants.values()),
        )
        model = helper.make_model(
            graph,
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="neural-empc",
            doc_string=notes["about"],
        )
        operators = ", ".join(sorted({node.op_type for node in self._nodes}))
        helper.set_model_props(model, notes | {"operators": operators})
        onnx.checker.check_model(model, full_check=True)
        return model.SerializeToString()
