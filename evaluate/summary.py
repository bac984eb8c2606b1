"""`summary.json`: a run's verdict and figures, for people and for programs."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from conf.errors import InputError
from conf.quantities import format_bound
from conf.run_folder import SUMMARY, reading
from conf.spec import FORMAT

if TYPE_CHECKING:
    from evaluate.evidence import Evidence
    from plant.signals import Port

Summary = dict[str, Any]


def read_summary(folder: Path) -> Summary:
    if not (folder / SUMMARY).is_file():
        remedy = "Name a folder that `python -m training` printed."
        raise InputError("run", f"{folder} holds no finished run: it has no {SUMMARY}", remedy)
    with reading(folder / SUMMARY) as file:
        summary = json.loads(file.read_text())
        if summary["format"] != FORMAT:
            raise InputError(
                "run", f"{file} has format {summary['format']}", "Upgrade neural-empc."
            )
    return summary


def summarise(evidence: "Evidence") -> Summary:
    """Everything but the list of files."""
    truth, law, error, laws = (
        evidence.truth,
        evidence.design.law,
        evidence.static.error,
        evidence.laws,
    )
    network, simulations = evidence.design.network, evidence.simulations
    regions = {key: row.regions for key, row in laws.items()}
    return {
        "format": FORMAT,
        "name": truth.spec.name,
        "passed": evidence.passed,
        "deploy": "exact" if network is None else "network",
        "tolerance": truth.spec.tolerance,
        "exact": {
            "regions": regions.get("exact", 0),
            "merged_regions": regions.get("merged"),
            "table_bytes": evidence.exact_table_bytes,
        },
        "network": {"size": network.size if network else 0, "regions": regions.get("network", 0)},
        "integer": {
            "bits": truth.spec.weight_bits,
            "regions": regions["integer"],
            "table_bytes": law.table_bytes,
            "operations": law.operations,
        },
        "error": {
            "max": error.bound,
            "mse": evidence.static.mse,
            "method": error.method,
            "at": truth.teacher.parameters.named(error.state),
            "output": law.outputs.names[error.output],
            "largest_seen": error.witness,
            "confidence": error.confidence,
            "share_above": error.share,
        },
        "decisions": {name: asdict(each) for name, each in evidence.static.decisions.items()},
        "one_step_violation": _one_step(evidence),
        "closed_loop": _closed_loop(evidence),
        "relative_cost": evidence.relative_cost,
        "verilog": asdict(evidence.fpga),
        "io": _ports(law.inputs, law.outputs),
        "step": _ports(evidence.step.inputs, evidence.step.outputs),
        "laws": {key: asdict(row) for key, row in laws.items()},
        "target": {
            "name": truth.spec.target.name,
            "cpu": truth.spec.target.cpu,
            "costs": {cpu: asdict(cost) for cpu, cost in evidence.costs.items()},
        },
        "scenarios": {
            title: {controller: asdict(run.metrics) for controller, run in runs.items()}
            for title, runs in simulations.transients.items()
        },
        "frequency_response": {name: asdict(x) for name, x in simulations.responses.items()},
        "monte_carlo": [
            {
                "factors": each.factors,
                "scenarios": {t: asdict(run.metrics) for t, run in each.transients.items()},
            }
            for each in simulations.variations
        ],
        "checks": [asdict(check) for check in evidence.checks],
        "warnings": truth.converter.warnings(),
        "advice": _advice(evidence),
    }


def _ports(inputs: "Port", outputs: "Port") -> dict[str, Any]:
    return {
        "inputs": list(map(asdict, inputs.signals)),
        "outputs": list(map(asdict, outputs.signals)),
    }


def _one_step(evidence: "Evidence") -> dict[str, Any] | None:
    if evidence.static.one_step is None:
        return None
    lower, upper = map(evidence.truth.converter.states.named, evidence.static.one_step)
    return {"lower": lower, "upper": upper}


def _closed_loop(evidence: "Evidence") -> dict[str, Any] | None:
    if (loop := evidence.loop) is None:
        return None
    states = evidence.truth.converter.states
    return {
        "start": loop.start,
        "start_faces": loop.start_faces.tolist(),
        "margin": states.named(loop.margin),
        "lower_margin": states.named(loop.lower_margin),
        "band": dict(zip(states.names, loop.band.T.tolist(), strict=True)),
        "time": loop.time,
    }


def _advice(evidence: "Evidence") -> list[str]:
    """What to change if the tolerance was missed, and whether the network was worth it."""
    truth, error, network = evidence.truth, evidence.static.error, evidence.laws.get("network")
    spec, advice, size = truth.spec, [], evidence.design.law.table_bytes
    if decisions := evidence.static.decisions:
        regret = max(each.mean_regret for each in decisions.values())
        if regret > spec.tolerance:
            reached = format_bound(regret, digits=2)
            advice.append(f"You can try another seed or more bits, or accept tolerance={reached}.")
    elif error.bound > spec.tolerance:
        reached = format_bound(error.bound, digits=2)
        advice.append(
            f"The error reached {reached}, at {truth.teacher.parameters.describe(error.state)}."
        )
        if network is None or network.worst <= min(spec.tolerance, error.bound / 2):
            more = (
                "raise table_budget"
                if network and not network.regions
                else f"raise bits from {spec.weight_bits}"
            )
            advice.append(
                f"Most of it comes from the integers: {more}, or accept tolerance={reached}."
            )
        else:
            options = [
                f"raise network.{'size' if spec.network.size else 'max_size'}",
                "try another seed",
            ]
            options += ["ship the exact law with deploy=exact"] * bool(truth.law)
            point = truth.teacher.parameters.scaled(error.state)
            if truth.spec.mpc.terminal == "lqr_set" and truth.domain.excess(point) > -0.05:
                options.append(
                    "use mpc.terminal=lqr_cost, as the law is steepest at the edge of the "
                    "feasible set"
                )
            advice.append(f"You can {'; '.join(options)}; or accept tolerance={reached}.")
    if network and evidence.exact_table_bytes is not None and evidence.exact_table_bytes < size:
        advice.append(
            "The merged exact law is smaller than the network: "
            f"{evidence.exact_table_bytes:,} bytes "
            f"against {size:,}. deploy=exact ships it, with no error but rounding."
        )
    return advice
