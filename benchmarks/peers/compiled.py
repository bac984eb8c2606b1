"""Our exported law and DAQP, each compiled behind the same C function."""

import ctypes
import sys
import tarfile
from importlib.metadata import version
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
from scipy.optimize import linprog

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from data_gen.solvers.qp import ParametricQp
from export.c.header import c_header
from export.shipment import Shipment
from export.tools import HOST_CC

FLAGS = "-O3 -march=native -fassociative-math -fno-signed-zeros -fno-trapping-math"
"""Those of DAQP's own build, less its timers, and tuned to the processor."""

_HERE = Path(__file__).parent
_SHARED = ("-fPIC", "-fno-semantic-interposition")


class Compiled:
    """A library with `evaluate`, from one row of input codes to one output code."""

    def __init__(self, folder: Path, arguments: list[str]) -> None:
        line = [*FLAGS.split(), *_SHARED, "-shared", "-Wl,-Bsymbolic", "-I.", *arguments]
        HOST_CC.run([*line, str(_HERE / "calls.c"), "-lm", "-o", "timed.so"], folder)
        self.library = ctypes.CDLL(str(folder / "timed.so"))

    def __call__(self, codes: np.ndarray) -> np.ndarray:
        """The output code for each row of int32 codes."""
        out = np.empty(len(codes), np.int32)
        self.library.call_each(*codes.shape, codes.ctypes, out.ctypes)
        return out


def exported_law(exact_mpc: ExactMpc, law: IntegerLaw, scratch: Path) -> Compiled:
    folder = Path(mkdtemp(dir=scratch))
    entry = "int evaluate(const int32_t in[], int32_t out[]) { return %s_law(in, out); }\n"
    (folder / "law.c").write_text(
        c_header(Shipment(exact_mpc.spec, law)) + entry % exact_mpc.spec.name
    )
    return Compiled(folder, ["law.c"])


def online_solvers(exact_mpc: ExactMpc, law: IntegerLaw, scratch: Path) -> dict[str, Compiled]:
    """DAQP on the codes of `law`, in each precision, from a cold and from a warm start."""
    release = f"daqp-{version('daqp')}"
    with tarfile.open(Path(sys.prefix, "sources", f"{release}.tar.gz")) as archive:
        archive.extractall(scratch, filter="data")
    root, problem, solvers = scratch / release / "csrc", _problem_header(exact_mpc, law), {}
    for precision, defines in ("double", []), ("single", ["-DDAQP_SINGLE_PRECISION"]):
        options, built = [f"-I{root / 'include'}", *defines], scratch / precision
        if not built.exists():
            built.mkdir()
            sources = map(str, sorted(root.glob("src/*.c")))
            HOST_CC.run([*FLAGS.split(), *_SHARED, *options, "-c", *sources], built)
        for warm, start in enumerate(("cold", "warm")):
            folder = Path(mkdtemp(dir=scratch))
            (folder / "problem.h").write_text(problem)
            parts = map(str, (_HERE / "daqp_online.c", *sorted(built.glob("*.o"))))
            solver = Compiled(folder, [*options, f"-DWARM={warm}", *parts])
            if solver.library.set_up() > 0:
                solvers[f"{precision}, {start}"] = solver
    return solvers


def _problem_header(exact_mpc: ExactMpc, law: IntegerLaw) -> str:
    qp, teacher = exact_mpc.problem.qp, exact_mpc.teacher
    from_codes = law.inputs.to_scaled(teacher.parameters)
    per_code, at_zero = law.outputs.to_scaled(teacher.inputs)[0]
    free_output = qp.free_output[0] @ from_codes
    free_output[-1] -= at_zero
    rows, lower = _two_sided(qp, _essential_rows(qp))
    bounds = qp.bounds[rows] @ from_codes
    arrays = {
        "normals": qp.normals[rows],
        "slopes": bounds[:, :-1].T,
        "upper_offset": bounds[:, -1],
        "lower_offset": bounds[:, -1] - qp.bounds[rows, -1] + lower,
        "free_output": free_output / per_code,
        "output": qp.output[0] / per_code,
    }
    sizes = {"ROWS": len(rows), "SIZE": qp.normals.shape[1], "INPUTS": len(law.inputs)}
    lines = [f"#define {name} {size}" for name, size in sizes.items()]
    for name, array in arrays.items():
        shape = "".join(f"[{length}]" for length in array.shape)
        values = str(array.tolist()).replace("[", "{").replace("]", "}")
        lines.append(f"static c_float {name}{shape} = {values};")
    return "\n".join(lines) + "\n"


def _essential_rows(qp: ParametricQp) -> list[int]:
    """The constraints that the others do not imply, at any state within the limits."""
    functions, size = np.hstack([qp.normals, -qp.bounds]), qp.normals.shape[1]
    domain, kept = np.pad(qp.domain.rows, ((0, 0), (size, 0))), list(range(len(functions)))
    for row, function in enumerate(functions):
        others = np.vstack([functions[[k for k in kept if k != row]], domain])
        found = linprog(-function[:-1], others[:, :-1], -others[:, -1], bounds=(None, None))
        if found.success and function[-1] - found.fun < 1e-9:
            kept.remove(row)
    return kept


def _two_sided(qp: ParametricQp, rows: list[int]) -> tuple[list[int], np.ndarray]:
    """One row of each pair of opposite constraints, and the constant of its lower bound."""
    slopes, lower = np.hstack([qp.normals, qp.bounds[:, :-1]]), dict[int, float]()
    for row in rows:
        opposite = [k for k in lower if np.allclose(slopes[k], -slopes[row], 1e-9, 1e-12)]
        if opposite:
            lower[opposite[0]] = max(lower[opposite[0]], -qp.bounds[row, -1])
        else:
            lower[row] = -1e30
    return list(lower), np.array(list(lower.values()))
