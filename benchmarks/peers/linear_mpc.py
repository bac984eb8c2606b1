"""Published problems of linear MPC, beside PPOPT and beside CVXPYgen's generated solver."""

import io
import re
import subprocess
from contextlib import chdir, redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cvxpy as cp
import numpy as np
from cvxpygen import cpg

from benchmarks.peers.explicit_solution import Options, attempt
from benchmarks.peers.findings import Comparison, Findings, figure
from benchmarks.peers.timing import best_time
from compress.integer_law import IntegerLaw
from conf.loading import load_spec
from data_gen.exact_mpc import ExactMpc, solve_exact_mpc
from data_gen.solvers.explicit import solve_explicit
from data_gen.solvers.qp import ParametricQp
from evaluate.proofs.static_law import worst_error
from export.c.header import c_header
from export.shipment import Shipment
from export.tools import HOST_CC
from firmware.posing import pose
from training.pipeline import make_design

_EXAMPLES = Path(__file__).parents[2] / "examples"
_MASSES = "published/oscillating_masses"
_PROBLEMS = {
    "double integrator": ("published/double_integrator", {}),
    "oscillating masses": (_MASSES, {}),
    "oscillating masses, Riccati cost": (_MASSES, {"mpc.terminal_weight": None}),
    "polytope": ("published/polytope", {}),
    "two outputs": ("published/two_outputs", {}),
    "PMSM, two steps": ("pmsm_current", {"mpc.horizon": 2, "mpc.enforce": None}),
}
_PATIENCE, _CALLS = 30, 100

METHOD = f"""
The problems are those of [any linear MPC](linear.md). Ours is the exact law in integers, as
`deploy=exact` ships it. PPOPT gets the same QP as we do, with its geometric algorithm, GLPK and
DAQP, and is cut off after {_PATIENCE} s. Its other options were not tried here.

CVXPYgen gets that QP too, and generates its default solver, OSQP, with its default accuracy and
warm start. Both programs are compiled for this machine with `-O2`, and unused functions are
dropped. Bytes are code and initialised data, less those of the empty program. Instructions are the
mean over {_CALLS} uniform feasible states, counted by Valgrind. Our error is certified, and OSQP's
is the largest at those states. CVXPYgen's explicit mode needs Julia, and was not measured. The
QP is in our least-distance form, and another scaling might suit OSQP better.
"""

_MAIN = """
#include <stdio.h>
%(include)s
int main(void) {
    static double x[16], u[4];
    for (;;) {
        for (int k = 0; k < %(parameters)d; k++) if (scanf("%%lf", x + k) != 1) return 0;
        solve(x, u);
        printf("%%.9g %%.9g\\n", u[0], u[1]);
    }
}
"""
_SOLVE = "__attribute__((noipa)) void solve(const double x[], double u[]) { %s }"


def measure() -> Findings:
    rows, details = [], []
    for name, (file, settings) in _PROBLEMS.items():
        spec = load_spec(_EXAMPLES / f"{file}.yaml", settings | {"deploy": "exact"})
        exact_mpc, design, _ = make_design(solve_exact_mpc(*pose(spec)))
        qp, law, points = exact_mpc.problem.qp, exact_mpc.explicit, exact_mpc.test.points
        solve = partial(solve_explicit, qp, exact_mpc.problem.equilibrium[0], max_regions=10_000)
        peer = attempt(qp, law, points[:500], Options(), _PATIENCE)
        with TemporaryDirectory() as scratch, chdir(scratch):
            ours, theirs = _ours(exact_mpc, design.law), _generated(qp, points[:_CALLS])
        solving = peer.solving if peer else _PATIENCE
        rows += [
            Comparison(
                f"Explicit solution, {name}", "PPOPT", best_time(solve), solving, cut_off=not peer
            ),
            Comparison(f"Code and data, {name}", "CVXPYgen", ours[0], theirs[0], "B"),
            Comparison(f"Instructions, {name}", "CVXPYgen", ours[1], theirs[1], "instructions"),
        ]
        inputs = exact_mpc.teacher.inputs
        gaps = np.abs(theirs[2][:, : len(inputs)] - exact_mpc.test.targets[:_CALLS])
        details.append(
            {
                "Problem": name,
                "Our regions": f"{len(law.regions):,}",
                "PPOPT's": f"{peer.regions:,}" if peer else "cut off",
                "Largest difference": _gap(peer.gap) if peer else "",
                "Our worst error": figure(worst_error(design.law, exact_mpc).bound),
                "OSQP's": figure((gaps * inputs.half_range).max()),
            }
        )
        print(f"  {details[-1]}", flush=True)
    return Findings("Linear MPC", METHOD, rows, details)


def _gap(difference: float) -> str:
    return figure(difference) if np.isfinite(difference) else "it misses some states"


def _ours(exact_mpc: ExactMpc, law: IntegerLaw) -> tuple[int, float, np.ndarray]:
    codes = law.inputs.codes(exact_mpc.teacher.parameters.physical(exact_mpc.test.points[:_CALLS]))
    body = (
        f"int32_t in[16], out[4]; for (int k = 0; k < {len(law.inputs)}; k++) in[k] = x[k]; "
        f"{exact_mpc.spec.name}_law(in, out); "
        f"for (int k = 0; k < {len(law.outputs)}; k++) u[k] = out[k];"
    )
    return _measured(c_header(Shipment(exact_mpc.spec, law)) + _SOLVE % body, [], codes)


def _generated(qp: ParametricQp, points: np.ndarray) -> tuple[int, float, np.ndarray]:
    x, z = cp.Parameter(points.shape[1], name="x"), cp.Variable(qp.normals.shape[1], name="z")
    limits = [qp.normals @ z <= qp.bounds[:, :-1] @ x + qp.bounds[:, -1]]
    with redirect_stdout(io.StringIO()):
        problem = cp.Problem(cp.Minimize(cp.sum_squares(z)), limits)
        cpg.generate_code(problem, code_dir="made", solver="OSQP", wrapper=False)
    body = f"for (int k = 0; k < {x.size}; k++) cpg_update_x(k, x[k]); cpg_solve();"
    for k, (free, moved) in enumerate(
        zip(qp.free_output.tolist(), qp.output.tolist(), strict=True)
    ):
        terms = [f"{gain} * x[{j}]" for j, gain in enumerate(free[:-1])]
        terms += [f"{gain} * CPG_Result.prim->z[{j}]" for j, gain in enumerate(moved)]
        body += f" u[{k}] = {' + '.join(terms)} + {free[-1]};"
    made = Path("made/c")
    sources = [str(x) for x in made.rglob("*.c") if x.stem not in ("cpg_example", "emosqp")]
    headers = [f"-I{folder}" for folder in {x.parent for x in made.rglob("*.h")}]
    includes = '#include "cpg_workspace.h"\n#include "cpg_solve.h"\n'
    return _measured(includes + _SOLVE % body, [*headers, *sources], points)


def _measured(text: str, arguments: list[str], inputs: np.ndarray) -> tuple[int, float, np.ndarray]:
    """Of a program whose `text` defines `solve`: its bytes, a call's instructions, the results."""

    def size(source: str, further: list[str]) -> int:
        Path("main.c").write_text(_MAIN % {"include": source, "parameters": inputs.shape[1]})
        flags = ["-O2", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
        HOST_CC.run([*flags, "main.c", *further, "-lm", "-o", "program"], Path())
        return sum(map(int, subprocess.check_output(["size", "program"]).split()[6:8]))

    added = -size(_SOLVE % "", []) + size(text, arguments)
    counted = subprocess.run(
        ["valgrind", "--tool=callgrind", "--toggle-collect=solve", "./program"],
        input=" ".join(map(str, inputs.ravel())),
        capture_output=True,
        text=True,
        check=True,
    )
    (count,) = re.findall(r"Collected : (\d+)", counted.stderr)
    return added, int(count) / len(inputs), np.loadtxt(io.StringIO(counted.stdout))
