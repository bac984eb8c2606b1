"""A run's network as a `torch.nn.Module` in SI units, and a module as a file that a run takes."""

import io
import warnings
from copy import deepcopy

import torch
from torch import Tensor, nn
from torch.nn.functional import linear, pad

from compress.networks.forms import Network
from compress.networks.user_file import SCALES
from conf.errors import InputError
from conf.runs.folder import pack
from plant.signals import Signals
from training.qp_layer.layer import ExactLayer


class TrainedNetwork(nn.Module):
    """From [batch, parameters] to [batch, inputs], in SI units and clipped to the limits.

    Its `weights` act on signals scaled to [-1, 1]: `F`, `H` and `G` of a QP layer, or each
    `layer_K` of a ReLU network, with the biases as the last column. All are differentiable.
    """

    to_scaled_parameters: Tensor
    to_scaled_inputs: Tensor

    def __init__(self, network: Network, parameters: Signals, inputs: Signals) -> None:
        super().__init__()
        arrays = {key: torch.tensor(array) for key, array in network.to_arrays().items()}
        fixed = {key: arrays.pop(key) for key in list(arrays) if key.startswith("ceiling")}
        scales = torch.tensor(parameters.scaling), torch.tensor(inputs.scaling)
        for key, value in (fixed | dict(zip(SCALES, scales, strict=True))).items():
            self.register_buffer(key, value)
        self.weights = nn.ParameterDict(arrays)

    def forward(self, parameters: Tensor) -> Tensor:
        weights, scaling = self.weights, self.to_scaled_inputs[:-1]
        x = parameters.reshape(-1, parameters.shape[-1]).to(scaling.dtype)
        x = _affine(x, self.to_scaled_parameters[:-1])
        if "H" in weights:
            units = ExactLayer()(weights["H"][None], _affine(x, weights["F"])[None])[0]
            x = _affine(units, weights["G"])
        else:
            for k in range(len(weights) - 1):
                x = (
                    _affine(x, weights[f"layer_{k}"])
                    .relu()
                    .minimum(self.get_buffer(f"ceiling_{k}"))
                )
            x = _affine(x, weights[f"layer_{len(weights) - 1}"])
        inputs = (x.clamp(-1, 1) - scaling[:, -1]) / scaling.diagonal()
        dtype = parameters.dtype if parameters.is_floating_point() else inputs.dtype
        return inputs.reshape(*parameters.shape[:-1], -1).to(dtype)


def module_file(module: nn.Module, parameters: int) -> tuple[str, bytes]:
    """A name and content for `network.file`. The module itself is left as it is."""
    if isinstance(module, TrainedNetwork):
        state = module.state_dict().items()
        arrays = {key.removeprefix("weights."): x.cpu().double().numpy() for key, x in state}
        return "module.npz", pack(arrays)
    file = io.BytesIO()
    try:
        copy = deepcopy(module).cpu().eval()
        dtype = next((each.dtype for each in copy.parameters()), torch.float32)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the newer exporter needs another package
            torch.onnx.export(copy, (torch.zeros(1, parameters, dtype=dtype),), file, dynamo=False)  # type: ignore[arg-type]
    except Exception as error:  # the exporter's errors share no narrower base
        problem = f"the module cannot be exported ({str(error).splitlines()[0]})"
        remedy = f"Give dense layers with ReLU that take [batch, {parameters}] in SI units."
        raise InputError("network.file", problem, remedy) from None
    return "module.onnx", file.getvalue()


def _affine(x: Tensor, rows: Tensor) -> Tensor:
    return linear(pad(x, (0, 1), value=1.0), rows)
