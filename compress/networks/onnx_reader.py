"""Reading a user's float ONNX model of dense layers as a `Perceptron`.

The graph is not run. Its nodes are followed in order, and every value is kept as an affine function
of the last rectified layer, so any scaling, shifting or reshaping between layers folds into them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from compress.networks.perceptron import NO_CEILING, Perceptron
from conf.errors import InputError
from conf.sections import MAX_HIDDEN_LAYERS, MAX_WEIGHTS, MAX_WIDTH

if TYPE_CHECKING:
    import onnx

FIELD = "network.file"

_RESHAPING = "Identity", "Flatten", "Reshape", "Squeeze", "Unsqueeze", "Cast", "Dropout"
_ARITHMETIC = "Add", "Sub", "Mul", "Div", "Neg", "MatMul", "Gemm", "BatchNormalization"
_CLIPS = "Relu", "Clip", "Min", "Max"
_ON_CONSTANTS: dict[str, Callable[..., np.ndarray]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mul": np.multiply,
    "Div": np.divide,
    "Neg": np.negative,
    "Sqrt": np.sqrt,
    "Reciprocal": np.reciprocal,
    "Identity": np.asarray,
    "Reshape": lambda value, shape: value.reshape(shape.astype(int)),
}
_FLOATS = 1, 10, 11
"""ONNX's codes of float32, float16 and float64."""

_WIDE_FLOATS = 1, 11

_NO_LIMIT = 1e12
"""Exporters write the largest float where a clip has one side only."""


@dataclass(frozen=True, eq=False)
class _Value:
    """For each sample, rows @ [the units of hidden layer `depth`, 1]. Depth 0 is the input."""

    rows: np.ndarray
    depth: int


def read_perceptron(
    content: bytes, inputs: tuple[str, ...], outputs: tuple[str, ...]
) -> Perceptron:
    """The model as it is, in its own units. Raises InputError with what cannot be taken."""
    import onnx  # it takes a second to load

    try:
        graph = onnx.load_model_from_string(content).graph
    except Exception:  # the parser's errors share no narrower base
        graph = onnx.GraphProto()
    if not graph.node:
        _refuse("it is not an ONNX model", "Write it with torch.onnx.export or model.export.")
    known = {tensor.name: _array(tensor) for tensor in graph.initializer}
    given = [value for value in graph.input if value.name not in known]
    if (len(given), len(graph.output)) != (1, 1):
        problem = f"the model has {len(given)} inputs and {len(graph.output)} outputs"
        _refuse(problem, "Give it one tensor of each, [batch, parameters] and [batch, inputs].")
    _require_input(given[0], inputs)
    reader = _Reader(known | {given[0].name: _Value(np.eye(len(inputs), len(inputs) + 1), 0)})
    for node in graph.node:
        reader.follow(node)
    network = reader.finish(graph.output[0].name)
    if network.widths[-1] != len(outputs):
        remedy = f"It must give {len(outputs)}: {', '.join(outputs)}."
        _refuse(f"the model gives {network.widths[-1]} values for each sample", remedy)
    if sum(rows.size for rows in network.layers) > MAX_WEIGHTS:
        _too_large()
    return network


def _require_input(value: "onnx.ValueInfoProto", names: tuple[str, ...]) -> None:
    tensor = value.type.tensor_type
    remedy = f"It must take floats of the shape [batch, {len(names)}]: {', '.join(names)}."
    if tensor.elem_type not in _FLOATS:
        _refuse("the model's input is not of floating point", remedy)
    shape = [dim.dim_value or dim.dim_param or "?" for dim in tensor.shape.dim]
    if shape and (len(shape) > 2 or (isinstance(shape[-1], int) and shape[-1] != len(names))):
        _refuse(f"the model's input has the shape [{', '.join(map(str, shape))}]", remedy)


class _Reader:
    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values
        self._layers: list[np.ndarray] = []
        self._ceilings: list[np.ndarray] = []

    def follow(self, node: "onnx.NodeProto") -> None:
        from onnx.helper import get_attribute_value

        kind, name = node.op_type, f"the node {node.name or ', '.join(node.output)!r}"
        try:
            options = {each.name: get_attribute_value(each) for each in node.attribute}
            if kind == "BatchNormalization" and any(node.output[1:]):  # older opsets say it so
                options["training_mode"] = 1
            given = [self._values[key] if key else None for key in node.input]
            with np.errstate(all="ignore"):
                result = self._result(kind, node.domain, given, options)
            if result is None:
                supported = ", ".join((*_ARITHMETIC, *_CLIPS, *_RESHAPING))
                remedy = f"Use dense layers with ReLU or Clip. The operators are: {supported}."
                _refuse(f"{name} has the operator {kind}, which is not supported", remedy)
            self._values[node.output[0]] = result
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            remedy = "Use a plain chain of dense layers, with constant weights."
            _refuse(f"{name} ({kind}) cannot be followed: {error}", remedy)
        if not np.isfinite(result.rows if isinstance(result, _Value) else 0).all():
            _refuse(f"{name} ({kind}) gives a NaN or an infinity", "Check the model's weights.")

    def finish(self, output: str) -> Perceptron:
        result = self._values.get(output)
        if not isinstance(result, _Value) or result.depth != len(self._layers):
            _refuse("the model's output is not its last layer", "Use a plain chain of layers.")
        if not self._layers:  # y = max(y, 0) - max(-y, 0)
            both = np.kron([1.0, -1.0], np.eye(len(result.rows)))
            return Perceptron.of_relus([both.T @ result.rows, np.pad(both, ((0, 0), (0, 1)))])
        return Perceptron((*self._layers, result.rows), tuple(self._ceilings))

    def _result(self, kind: str, domain: str, given: list[Any], options: dict[str, Any]) -> Any:
        """None for an operator that is not supported."""
        if domain not in ("", "ai.onnx"):
            return None
        if kind == "Constant":
            (value,) = options.values()
            return _array(value) if "value" in options else np.asarray(value, float)
        if not any(isinstance(each, _Value) for each in given):
            return _of_constants(kind, given, options)
        if kind in _RESHAPING:
            return _reshaped(kind, given, options)
        if kind in _ARITHMETIC:
            return _combined(kind, given, options)
        if kind not in _CLIPS:
            return None
        if kind == "Clip":
            low, high = (*given[1:], None, None)[:2]
            return self._clipped(given[0], options.get("min", low), options.get("max", high))
        value, limit = (given[0], 0.0) if kind == "Relu" else _value_first(given)
        return self._clipped(value, *((None, limit) if kind == "Min" else (limit, None)))

    def _clipped(self, value: _Value, low: Any, high: Any) -> _Value:
        """A new hidden layer, as clip(y, low, high) = low + clip(y - low, 0, high - low)."""
        if value.depth != len(self._layers):
            raise ValueError("the graph branches")
        low, high = (
            _per_unit(default if end is None else end, value).clip(-NO_CEILING, NO_CEILING)
            for end, default in ((low, -np.inf), (high, np.inf))
        )
        has_low, has_high = low > -_NO_LIMIT, high < _NO_LIMIT
        if not (low < high).all():
            raise ValueError("its limits are not in order")
        if not (has_low | has_high).all():
            if (has_low | has_high).any():
                raise ValueError("only some of its units have a limit")
            return value
        from_low = np.abs(low) <= np.abs(high)  # a far limit would use up the unit's codes
        signs, anchors = np.where(from_low, 1.0, -1.0), np.where(from_low, low, high)
        self._layers.append(signs[:, None] * _shifted(value, -anchors).rows)
        self._ceilings.append(np.where(has_low & has_high, high - low, NO_CEILING))
        if len(self._layers) > MAX_HIDDEN_LAYERS or len(signs) > MAX_WIDTH:
            _too_large()
        return _Value(np.column_stack([np.diag(signs), anchors]), value.depth + 1)


def _of_constants(kind: str, given: list[Any], options: dict[str, Any]) -> np.ndarray | None:
    if kind == "Transpose":
        return given[0].transpose(options.get("perm"))
    if kind == "Cast" and options["to"] in _WIDE_FLOATS:
        return given[0].astype(float)
    if kind == "CastLike" and given[1].dtype == float:
        return given[0].astype(float)
    if kind == "Div" and given[0].dtype != float:
        raise ValueError("it divides integers")
    if kind in _ON_CONSTANTS:
        return _ON_CONSTANTS[kind](*given)
    if kind in (*_ARITHMETIC, *_CLIPS, *_RESHAPING):
        raise ValueError("it is applied to constants alone, which the exporter should fold")
    return None


def _combined(kind: str, given: list[Any], options: dict[str, Any]) -> _Value:
    if kind == "Neg":
        return _scaled(given[0], -1.0)
    if kind == "BatchNormalization":
        if options.get("training_mode"):
            raise ValueError("the model was exported in training mode")
        value, scale, bias, mean, variance = given
        gain = scale / np.sqrt(variance + options.get("epsilon", 1e-5))
        return _shifted(_scaled(value, gain), bias - gain * mean)
    if kind in ("MatMul", "Gemm"):
        (value, weights), bias = given[:2], given[2] if len(given) > 2 else None
        if not isinstance(value, _Value) or options.get("transA") or np.ndim(weights) != 2:
            raise ValueError("it must multiply the samples by a matrix of constants")
        if not weights.size:
            raise ValueError("it has no weights")
        weights = weights if options.get("transB") else weights.T
        if weights.shape[1] != len(value.rows):
            raise ValueError(f"its weights take {weights.shape[1]} values, not {len(value.rows)}")
        if len(weights) > MAX_WIDTH:
            _too_large()
        product = _Value(options.get("alpha", 1.0) * weights @ value.rows, value.depth)
        return product if bias is None else _shifted(product, options.get("beta", 1.0) * bias)
    value, constant = _value_first(given)
    leads = value is given[0]
    if kind == "Div" and not leads:
        raise ValueError("it divides by a signal")
    if kind in ("Mul", "Div"):
        return _scaled(value, constant if kind == "Mul" else 1 / constant)
    if kind == "Sub":
        return _shifted(value, -constant) if leads else _shifted(_scaled(value, -1.0), constant)
    return _shifted(value, constant)


def _reshaped(kind: str, given: list[Any], options: dict[str, Any]) -> _Value:
    """The value itself, as long as each sample keeps its own row of floats."""
    value = given[0]
    if kind == "Cast" and options["to"] not in _WIDE_FLOATS:
        raise ValueError("it rounds the signal, by a cast to neither float32 nor float64")
    if kind == "Dropout" and len(given) > 2 and np.any(given[2]):
        raise ValueError("the model was exported in training mode")
    if len(value.rows) > 1 and not _keeps_last_axis(kind, given, options):
        raise ValueError("it rearranges a sample's values")
    return _Value(value.rows, value.depth)


def _keeps_last_axis(kind: str, given: list[Any], options: dict[str, Any]) -> bool:
    if kind == "Reshape":
        *first, last = given[1].tolist()
        return last == len(given[0].rows) or (last in (0, -1) and first in ([0], [1], [-1]))
    if kind == "Unsqueeze":
        return list(options.get("axes") or given[1]) == [0]
    return kind != "Flatten" or options.get("axis", 1) in (0, 1, -1)


def _value_first(given: list[Any]) -> tuple[_Value, np.ndarray]:
    first, second = given
    if isinstance(first, _Value) and isinstance(second, _Value):
        raise ValueError("it joins two signals, as a skip connection does")
    return (first, second) if isinstance(first, _Value) else (second, first)


def _per_unit(constant: Any, value: _Value) -> np.ndarray:
    array = np.asarray(constant, float)
    if array.size != 1 and (array.size, array.shape[-1]) != (len(value.rows),) * 2:
        raise ValueError(f"a constant of the shape {list(array.shape)} does not fit")
    return np.broadcast_to(array.ravel(), len(value.rows))


def _scaled(value: _Value, factor: Any) -> _Value:
    return _Value(_per_unit(factor, value)[:, None] * value.rows, value.depth)


def _shifted(value: _Value, offset: Any) -> _Value:
    rows = value.rows.copy()
    rows[:, -1] += _per_unit(offset, value)
    return _Value(rows, value.depth)


def _array(tensor: "onnx.TensorProto") -> np.ndarray:
    """Data in another file is never opened."""
    from onnx import TensorProto, numpy_helper

    if tensor.data_location == TensorProto.EXTERNAL or tensor.external_data:
        remedy = "Save the model as one file, with external_data=False in torch.onnx.export."
        _refuse(f"the tensor {tensor.name!r} is external data, in another file", remedy)
    if np.prod(tensor.dims, dtype=float) > MAX_WEIGHTS:
        _too_large()
    try:
        array = numpy_helper.to_array(tensor)
        array = array.astype(np.int64 if array.dtype.kind in "iub" else float)
    except (ValueError, TypeError, KeyError):
        _refuse(f"the tensor {tensor.name!r} does not hold numbers", "Export the model again.")
    if np.isnan(array).any():
        _refuse(f"the tensor {tensor.name!r} holds a NaN", "Train the model again.")
    return array


def _too_large() -> NoReturn:
    raise too_large(FIELD)


def too_large(field: str) -> InputError:
    limits = (
        f"The limits are {MAX_HIDDEN_LAYERS} hidden layers, {MAX_WIDTH} units in each, and "
        f"{MAX_WEIGHTS:,} weights."
    )
    return InputError(field, "the network is too large", limits)


def _refuse(problem: str, remedy: str) -> NoReturn:
    raise InputError(FIELD, problem, remedy)
