"""Running the exported files, as written, against the reference evaluator."""

from collections.abc import Callable, Mapping

import numpy as np

from compress.networks.deep_law import DeepLaw
from compress.networks.network_law import UNIT_MAX
from compress.networks.relu_law import ReluLaw
from compress.tables.table_law import TableLaw
from conf.causes import Cause
from conf.checks import Basis, Check
from data_gen.exact_mpc import ExactMpc
from export.c.host import HostBuild, run_selftest
from export.fmu import with_binary
from export.physical import physical_layer, physical_network, physical_pieces
from export.shipment import Shipment
from export.tools import MissingToolError, ToolError
from export.vectors import expected_steps, law_vectors, step_vectors
from firmware.step import resting_codes

_VECTORS = 100_000
_ROWS_PER_CALL = 2_000

_InPieces = TableLaw | ReluLaw | DeepLaw


def check_files(shipment: Shipment, exact_mpc: ExactMpc, files: Mapping[str, bytes]) -> list[Check]:
    name, codes = shipment.name, law_vectors(shipment.law, _VECTORS)
    few = codes[:: 1 + shipment.law.operations // 1_000]
    return [
        attempt("C equals the reference", lambda: _c(shipment, exact_mpc, files, codes)),
        attempt("ONNX equals the reference", lambda: _onnx(shipment, files[f"{name}.onnx"], few)),
        attempt(
            "Float ONNX follows the reference",
            lambda: _float_onnx(shipment, files[f"{name}_float.onnx"], few[::10]),
        ),
    ]


def built_fmu(name: str, files: Mapping[str, bytes]) -> dict[str, bytes]:
    """The files, in which the FMU has a binary for this machine if that can be compiled."""
    if f"{name}.fmu" not in files:
        return dict(files)
    try:
        return {**files, f"{name}.fmu": with_binary(files[f"{name}.fmu"], name)}
    except (MissingToolError, ToolError):  # the check of the C says why
        return dict(files)


def attempt(
    name: str,
    trial: Callable[[], tuple[bool, str]],
    basis: Basis = "executed",
    *,
    cause: Cause | None = None,
) -> Check:
    """A check that needs a tool: not made if the tool is missing, failed if the tool fails."""
    try:
        passed, detail = trial()
    except MissingToolError as error:
        return Check(name, None, basis, str(error))
    except ToolError as error:
        return Check(name, False, basis, str(error), cause=cause)
    return Check(name, passed, basis, detail, cause=cause)


def run_onnx(model: bytes, inputs: np.ndarray) -> np.ndarray:
    """The model's outputs by ONNX Runtime. Raises ToolError if it will not run."""
    import onnxruntime  # slow to load

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    try:
        session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
        batches = np.array_split(inputs, len(inputs) // _ROWS_PER_CALL + 1)
        return np.vstack([session.run(None, {"inputs": batch})[0] for batch in batches])
    except Exception as error:  # the runtime's errors share no narrower base
        raise ToolError(f"ONNX Runtime failed: {error}") from None


def tally(wrong: np.ndarray, what: str) -> tuple[bool, str]:
    """The outcome of a bit-for-bit comparison, from a mask of the rows that differ."""
    if wrong.any():
        return False, f"{wrong.sum():,} of {len(wrong):,} {what} differ"
    return True, f"bit for bit on {len(wrong):,} {what}"


def _c(
    shipment: Shipment, exact_mpc: ExactMpc, files: Mapping[str, bytes], codes: np.ndarray
) -> tuple[bool, str]:
    law, step, name = shipment.law, shipment.step, shipment.name
    build = HostBuild(shipment, files[f"{name}.h"].decode())
    out, status = build.law(codes)
    wrong = (out != law(codes)).any(axis=1) | (status != law.clamps(codes))
    if step:
        sequences = step_vectors(step, resting_codes(step, exact_mpc), 100, 200)
        stepped = np.stack([build.steps(each) for each in sequences.swapaxes(0, 1)], axis=1)
        wrong = np.append(wrong, (stepped != expected_steps(step, sequences)).any(axis=2))
    if not wrong.any():
        run_selftest(name, files)
    return tally(wrong, "vectors of the law" + " and the step" * bool(step))


def _onnx(shipment: Shipment, model: bytes, codes: np.ndarray) -> tuple[bool, str]:
    out = run_onnx(model, codes.astype(np.int32))
    return tally((out != shipment.law(codes)).any(axis=1), "vectors")


def _float_onnx(shipment: Shipment, model: bytes, codes: np.ndarray) -> tuple[bool, str]:
    """A code on a boundary may fall on either side of it in float32, so nudged ones count too."""
    law = shipment.law
    expected = law.outputs.physical(law(codes))
    axes = np.diag(2e-6 * np.abs(law.inputs.max))
    results = [
        run_onnx(model, law.inputs.physical(codes + nudge).astype(np.float32))
        for nudge in (0, *axes, *-axes)
    ]
    gaps = np.abs(np.array(results) - expected).min(axis=0) / law.outputs.scale
    # The integer solver also rounds every unit in every sweep, which the float one does not.
    allowed = _rounding(law) if isinstance(law, _InPieces) else 0.02 * law.outputs.max
    if (
        joint := law.outputs.joint
    ):  # which passes each output's rounding on to all, and adds its own
        steepest = np.abs(joint.faces).sum(axis=1).max() / 2**joint.shift / joint.one
        allowed = np.max(allowed) * (1 + steepest * law.outputs.max) + 3
    detail = f"within {gaps.max():.2f} output codes on {len(codes):,} vectors"
    return bool((gaps <= allowed).all()), detail


def _rounding(law: _InPieces) -> np.ndarray:
    """For each output, the most codes that the shifts and float32's dot products can lose.

    The second matters in a steep law, where large terms cancel.
    """
    ends = law.inputs.physical(np.array([law.inputs.min, law.inputs.max]))
    largest = np.append(np.abs(ends).max(axis=0), 1)
    if isinstance(law, DeepLaw):
        lost = np.zeros(len(largest))
        for rows in physical_network(law).layers:
            own = np.abs(rows) @ (lost + (rows.shape[1] + 1) * 2.0**-24 * largest)
            lost, largest = np.append(own, 0), np.append(np.full(len(rows), UNIT_MAX), 1)
        return np.asarray(0.5 + law.rounding + lost[:-1] / law.outputs.scale)
    if isinstance(law, ReluLaw):
        layer, terms = physical_layer(law), law.readout.shape[1] + len(largest)
        total = (np.abs(layer.gains) @ np.abs(layer.hinges) + np.abs(layer.direct)) @ largest
        return np.asarray(0.5 + law.rounding + terms * 2.0**-24 * total / law.outputs.scale)
    sums = [(np.abs(physical_pieces(law, k)) @ largest).max() for k in range(len(law.outputs))]
    return 1 + (len(largest) + 2) * 2.0**-24 * np.array(sums) / law.outputs.scale
