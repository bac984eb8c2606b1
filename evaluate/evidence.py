"""Everything that is known about a design, and the summary of it."""

from dataclasses import asdict, dataclass
from typing import Any

from compress.design import Design
from conf.checks import Check, failures
from conf.progress import stage
from conf.quantities import format_bound
from conf.spec import FORMAT
from data_gen.checks import check_truth
from data_gen.truth import Truth
from evaluate.history import History
from evaluate.laws import LawRow, compare_laws
from evaluate.static import StaticEvidence, examine_law


@dataclass(frozen=True, eq=False)
class Evidence:
    truth: Truth
    design: Design
    history: History
    static: StaticEvidence
    laws: dict[str, LawRow]
    checks: list[Check]

    @property
    def passed(self) -> bool:
        return not failures(self.checks)

    def claims(self) -> tuple[str, ...]:
        """What is proved, for the top of the exported files."""
        proved = (check for check in self.checks if check.basis == "certified" and check.passed)
        return tuple(f"Certified. {check.name}: {check.detail}." for check in proved)

    def advice(self) -> list[str]:
        """What to change if the tolerance was missed."""
        spec, network = self.truth.spec, self.laws.get("network")
        bound = self.static.error.bound
        if bound <= spec.tolerance:
            return []
        accept = f"accept tolerance={format_bound(bound, digits=2)}"
        if network is None or network.worst <= spec.tolerance:
            return [f"Rounding causes the error. Raise bits from {spec.bits}, or {accept}."]
        option = "network.size" if spec.network.size else "network.max_size"
        return [
            f"Raise {option}, try another seed, ship the exact law with deploy=exact, or {accept}."
        ]

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, but for the list of files."""
        truth, law, error = self.truth, self.design.law, self.static.error
        states, network = truth.converter.states, self.design.network
        return {
            "format": FORMAT,
            "name": truth.spec.name,
            "passed": self.passed,
            "deploy": "exact" if network is None else "network",
            "tolerance": truth.spec.tolerance,
            "exact": {
                "regions": self.laws["exact"].regions,
                "merged_regions": self.laws["merged"].regions,
            },
            "network": {
                "size": network.size if network else 0,
                "regions": self.laws["network"].regions if network else 0,
            },
            "integer": {
                "bits": truth.spec.bits,
                "regions": self.laws["integer"].regions,
                "table_bytes": law.table_bytes,
            },
            "error": {
                "max": error.bound,
                "mse": self.static.mse,
                "method": "exact",
                "at": truth.teacher.parameters.named(error.state),
                "output": law.outputs.names[error.output],
                "largest_seen": error.witness,
            },
            "one_step_violation": {
                side: states.named(row)
                for side, row in zip(("lower", "upper"), self.static.one_step, strict=True)
            },
            "io": {
                "inputs": [asdict(signal) for signal in law.inputs.signals],
                "outputs": [asdict(signal) for signal in law.outputs.signals],
            },
            "laws": {key: asdict(row) for key, row in self.laws.items()},
            "checks": [asdict(check) for check in self.checks],
            "warnings": truth.converter.warnings(),
            "advice": self.advice(),
        }


def gather_evidence(truth: Truth, design: Design, history: History) -> Evidence:
    """Every check that needs no exported file."""
    with stage("Cross-checks of the exact MPC") as running:
        checks = check_truth(truth)
        running.result = "failed" if failures(checks) else "passed"
    with stage("Certificate") as running:
        static = examine_law(design.law, truth)
        laws = compare_laws(truth, design, static)
        running.result = f"worst error at most {format_bound(static.error.bound)}"
    if network := laws.get("network"):
        within = network.worst <= truth.spec.tolerance
        detail = f"worst error {network.worst:.3g}"
        checks.append(Check("Network before quantisation", within, "computed", detail))
    return Evidence(truth, design, history, static, laws, static.checks + checks)
