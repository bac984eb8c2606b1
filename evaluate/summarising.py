"""The evidence on a design, as the content of `summary.json`."""

from dataclasses import asdict
from typing import Any

from conf.spec import FORMAT
from evaluate.evidence import Evidence
from evaluate.summary import Summary
from plant.signals import Port


def summarise(evidence: Evidence) -> Summary:
    """Everything but the advice and the list of files."""
    exact_mpc, law, laws = evidence.exact_mpc, evidence.design.law, evidence.laws
    error = evidence.static.error
    network, simulations = evidence.design.network, evidence.simulations
    regions = {key: row.regions for key, row in laws.items()}
    return {
        "format": FORMAT,
        "name": exact_mpc.spec.name,
        "passed": evidence.passed,
        "deploy": "exact" if network is None else "network",
        "tolerance": exact_mpc.spec.tolerance,
        "exact": {
            "regions": regions.get("exact", 0),
            "merged_regions": regions.get("merged"),
            "table_bytes": evidence.exact_table_bytes,
        },
        "network": {"size": network.size if network else 0, "regions": regions.get("network", 0)},
        "integer": {
            "bits": exact_mpc.spec.weight_bits,
            "regions": regions["integer"],
            "table_bytes": law.table_bytes,
            "operations": law.operations,
        },
        "error": {
            "max": error.bound,
            "mse": evidence.static.mse,
            "method": error.method,
            "at": exact_mpc.teacher.parameters.named(error.state),
            "output": law.outputs.names[error.output],
            "largest_seen": error.witness,
            "confidence": error.confidence,
            "share_above": error.share,
            "quantiles": evidence.static.quantiles,
        },
        "frontier": list(map(asdict, evidence.frontier.rows)),
        "left_out": list(evidence.frontier.left_out),
        "weights": _weights(evidence),
        "law_only": evidence.step is None,
        "decisions": {name: asdict(each) for name, each in evidence.static.decisions.items()},
        "one_step_violation": _one_step(evidence),
        "closed_loop": _closed_loop(evidence),
        "step_stability": evidence.step_certificate and asdict(evidence.step_certificate),
        "loop": evidence.margins and evidence.margins.to_json(),
        "rivals": evidence.contest and asdict(evidence.contest),
        "relative_cost": evidence.relative_cost,
        "verilog": asdict(evidence.fpga),
        "io": _ports(law.inputs, law.outputs),
        "step": evidence.step and _ports(evidence.step.inputs, evidence.step.outputs),
        "laws": {key: asdict(row) for key, row in laws.items()},
        "target": {
            "name": exact_mpc.spec.target.name,
            "cpu": exact_mpc.spec.target.cpu,
            "costs": {cpu: asdict(cost) for cpu, cost in evidence.costs.items()},
            "handler": evidence.handler and asdict(evidence.handler),
        },
        "scenarios": {
            title: {controller: asdict(run.metrics) for controller, run in runs.items()}
            for title, runs in simulations.transients.items()
        },
        "data_sheet": [asdict(x) for x in evidence.trials.data_sheet() + evidence.faults.figures],
        "peak_current": evidence.peak_current and asdict(evidence.peak_current),
        "fault_search": {
            "cases": evidence.faults.cases,
            "needs": list(map(asdict, evidence.faults.needs)),
            "alarms": evidence.faults.alarms,
            "unseen": evidence.faults.unseen,
        },
        "trials": {title: asdict(run.metrics) for title, run in evidence.trials.nominal.items()},
        "frequency_response": {name: asdict(x) for name, x in simulations.responses.items()},
        "monte_carlo": [
            {
                "factors": each.factors,
                "scenarios": {t: asdict(run.metrics) for t, run in each.transients.items()},
            }
            for each in simulations.variations
        ],
        "checks": [asdict(check) for check in evidence.checks],
        "warnings": exact_mpc.converter.warnings()
        + (evidence.margins.warnings if evidence.margins else [])
        + evidence.faults.warnings,
    }


def _ports(inputs: Port, outputs: Port) -> dict[str, Any]:
    return {
        "inputs": list(map(asdict, inputs.signals)),
        "outputs": list(map(asdict, outputs.signals)),
    }


def _weights(evidence: Evidence) -> dict[str, Any] | None:
    if (weights := evidence.weights) is None:
        return None
    network, candidates = weights.candidate.network, evidence.history.candidates
    return {
        "family": weights.candidate.family,
        "size": network.size,
        "candidate": next(k for k, each in enumerate(candidates) if each.is_of(network)),
        "bytes": weights.law.table_bytes,
        "bits": evidence.exact_mpc.spec.weight_bits,
        "error": {"max": weights.error.bound, "method": weights.error.method},
    }


def _one_step(evidence: Evidence) -> dict[str, Any] | None:
    if evidence.static.one_step is None:
        return None
    lower, upper = map(evidence.exact_mpc.converter.states.named, evidence.static.one_step)
    proved = evidence.exact_mpc.law is not None and evidence.static.error.method == "exact"
    return {"lower": lower, "upper": upper, "basis": "certified" if proved else "sampled"}


def _closed_loop(evidence: Evidence) -> dict[str, Any] | None:
    if (loop := evidence.loop) is None:
        return None
    states = evidence.exact_mpc.converter.states
    return {
        "start": loop.start,
        "start_faces": loop.start_faces.tolist(),
        "margin": states.named(loop.margin),
        "lower_margin": states.named(loop.lower_margin),
        "band": dict(zip(states.names, loop.band.T.tolist(), strict=True)),
        "time": loop.time,
    }
