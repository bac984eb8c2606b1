"""A user's model is read as ONNX Runtime runs it, or refused by name."""

import numpy as np
import onnx
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import nn

from compress.networks.onnx_reader import read_perceptron
from compress.networks.user_file import UserFile
from conf.errors import InputError
from export.checks import run_onnx
from training.modules import module_file

NAMES = ("i_l", "v_out"), ("duty",)
RNG = np.random.default_rng(0)
W1, B1, W2, B2 = (RNG.normal(size=shape) for shape in [(2, 5), (5,), (5, 1), (1,)])
KERAS = [("MatMul", W1), ("Add", B1), ("Relu",), ("MatMul", W2), ("Add", B2)]


def chain(steps, batch="n", width=2):
    """Each step is an operator, its constants, and perhaps its attributes."""
    nodes, constants, last = [], [], "inputs"
    for k, (kind, *rest) in enumerate(steps):
        attributes = rest.pop() if rest and isinstance(rest[-1], dict) else {}
        names = [f"c{k}_{j}" for j in range(len(rest))]
        constants += [
            numpy_helper.from_array(np.float32(x), n) for x, n in zip(rest, names, strict=True)
        ]
        nodes.append(helper.make_node(kind, [last, *names], [last := f"v{k}"], **attributes))
    ends = (
        [helper.make_tensor_value_info("inputs", TensorProto.FLOAT, [batch, width])],
        [helper.make_tensor_value_info(last, TensorProto.FLOAT, None)],
    )
    graph = helper.make_graph(nodes, "model", *ends, constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)


@pytest.mark.parametrize("batch", ["n", 1])
@pytest.mark.parametrize(
    "steps",
    [
        KERAS,
        [("Sub", [0.1, 3]), ("Div", [0.1, 4]), *KERAS, ("Mul", 0.5), ("Clip", 0, 1)],
        [("Gemm", W1.T, B1, {"transB": 1, "alpha": 2.0}), ("Clip", -0.5, 0.7), ("Gemm", W2, B2)],
        [*KERAS[:2], ("BatchNormalization", B1, B1, B1, B1**2), ("Min", 0.3), *KERAS[3:]],
        [("MatMul", W1), ("Identity",), ("MatMul", W2), ("Neg",)],
        [*KERAS[:2], ("Clip", -1e20, 1), *KERAS[3:], ("Clip", -1e20, 1e20)],
    ],
    ids=["keras", "scaled", "clipped", "normalised", "linear", "far limits"],
)
def test_a_model_is_read_as_the_runtime_runs_it(steps, batch):
    model, x = chain(steps, batch).SerializeToString(), RNG.normal(0, 2, (30, 2))
    expected = [run_onnx(model, np.float32([row]))[0] for row in x]
    np.testing.assert_allclose(read_perceptron(model, *NAMES).unclipped(x), expected, atol=2e-4)


def test_a_torch_module_is_read_as_torch_runs_it():
    torch.manual_seed(0)
    layers = nn.Linear(2, 6), nn.ReLU6(), nn.Dropout(), nn.Linear(6, 4), nn.ReLU(), nn.Linear(4, 1)
    module, x = nn.Sequential(*layers), RNG.normal(0, 20, (50, 2))
    found = read_perceptron(module_file(module, 2)[1], *NAMES).unclipped(x)
    assert module.training
    np.testing.assert_allclose(found, module.eval()(torch.tensor(x).float()).detach(), atol=1e-4)


def with_external_data():
    model = chain(KERAS)
    onnx.external_data_helper.set_external_data(model.graph.initializer[0], "../secret")
    return model


def with_weights_cast_to_integers():
    model = chain(KERAS)
    model.graph.node.insert(0, helper.make_node("Cast", ["c0_0"], ["w"], to=TensorProto.INT8))
    model.graph.node[1].input[1] = "w"
    return model


def with_a_skip():
    model = chain([("MatMul", np.eye(2)), ("Relu",), ("Add", [0, 0]), ("MatMul", W1[:, :1])])
    model.graph.node[2].input[1] = "inputs"
    return model


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (chain([*KERAS[:2], ("Tanh",), *KERAS[3:]]), "the operator Tanh"),
        (chain([*KERAS[:2], ("LeakyRelu",), *KERAS[3:]]), "the operator LeakyRelu"),
        (chain([("MatMul", W2)], width=5), r"shape \[n, 5\].*\[batch, 2\]: i_l, v_out"),
        (chain(KERAS[:3]), "gives 5 values for each sample. It must give 1: duty"),
        (chain([("MatMul", W1), ("MatMul", W1)]), "its weights take 2 values, not 5"),
        (chain([("MatMul", W1 * np.nan), *KERAS[1:]]), "'c0_0' holds a NaN"),
        (chain([("Div", 0), *KERAS]), "NaN or an infinity"),
        (with_external_data(), "external data"),
        (with_a_skip(), "skip connection"),
        (chain([("MatMul", np.ones((2, 300)))]), "too large. The limits are 8 hidden layers"),
        (chain([("Relu",)] * 9), "too large"),
        (
            chain(
                [
                    ("MatMul", np.ones((2, 99))),
                    *[("Relu",), ("MatMul", np.eye(99))] * 3,
                    ("MatMul", np.ones((99, 1))),
                ]
            ),
            "too large",
        ),
        (chain([("Cast", {"to": TensorProto.FLOAT16}), *KERAS]), "it rounds the signal"),
        (chain([("Unsqueeze", {"axes": [2]}), *KERAS]), "rearranges"),
        (chain([("Reshape", [0, 2, -1]), *KERAS]), "rearranges"),
        (chain([("MatMul", np.ones((2, 0))), ("Relu",)]), "it has no weights"),
        (
            chain([*KERAS[:2], ("BatchNormalization", B1, B1, B1, B1**2, {"training_mode": 1})]),
            "training mode",
        ),
        (with_weights_cast_to_integers(), "applied to constants alone"),
        (onnx.ModelProto(), "not an ONNX model"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_certified_is_refused_by_name(model, message):
    with pytest.raises(InputError, match=f"network.file: .*{message}"):
        read_perceptron(model.SerializeToString(), *NAMES)


@pytest.mark.parametrize("name", ["text.onnx", "text.npz"])
def test_a_file_that_is_missing_or_no_network_is_refused(exact_mpc, tmp_path, name):
    with pytest.raises(InputError, match="there is no file"):
        UserFile.read(str(tmp_path / name))
    (tmp_path / name).write_text("topology: buck\n")
    with pytest.raises(InputError, match=r"network\.file: it is no"):
        UserFile.read(str(tmp_path / name)).network(exact_mpc.teacher)
