"""The network that `network.file` names: an ONNX model, or the arrays of one of ours."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from compress.networks.forms import Network, network_from_arrays
from compress.networks.onnx_reader import FIELD, read_perceptron, too_large
from conf.errors import InputError
from conf.runs.folder import copy_name, finite_arrays
from data_gen.teacher import Teacher

_MOST_BYTES = 4_000_000

SCALES = "to_scaled_parameters", "to_scaled_inputs"
"""Arrays that say how a network's signals were scaled, if that may differ from this run's."""


@dataclass(frozen=True, eq=False)
class UserFile:
    """`name` is that of the copy in a run folder."""

    name: str
    content: bytes

    @classmethod
    def read(cls, path: str) -> "UserFile":
        try:
            if not Path(path).is_file():
                raise InputError(FIELD, f"there is no file {path}", "Name an ONNX model.")
            with Path(path).open("rb") as file:
                content = file.read(_MOST_BYTES + 1)
        except OSError as error:
            problem = f"cannot read {path}: {error.strerror}"
            raise InputError(FIELD, problem, "Name an ONNX model.") from None
        if len(content) > _MOST_BYTES:
            raise too_large(FIELD)
        return cls(copy_name(path), content)

    def network(self, teacher: Teacher) -> Network:
        """On scaled signals. Raises InputError with what cannot be taken."""
        parameters, inputs = teacher.parameters, teacher.inputs
        to_physical, to_scaled = np.linalg.inv(parameters.scaling), inputs.scaling
        if not self.name.endswith(".npz"):
            model = read_perceptron(self.content, parameters.names, inputs.names)
            return model.between(to_physical, to_scaled)
        try:
            arrays = finite_arrays(io.BytesIO(self.content))
            before, after = (arrays.pop(key, None) for key in SCALES)
            network = network_from_arrays(arrays, len(parameters), len(inputs))
            if before is None or after is None:
                return network
            return network.between(before @ to_physical, to_scaled @ np.linalg.inv(after))
        except (ValueError, LookupError, OSError, EOFError, zipfile.BadZipFile) as error:
            remedy = "Name an ONNX model, or the network.npz of a run of this converter."
            raise InputError(FIELD, f"it is no network for this spec ({error})", remedy) from None
