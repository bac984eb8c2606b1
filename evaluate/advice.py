"""What to change if the tolerance was missed, and whether the network was worth it."""

from typing import TYPE_CHECKING

from conf.quantities import format_bound

if TYPE_CHECKING:
    from evaluate.evidence import Evidence


def advice(evidence: "Evidence") -> list[str]:
    """Sentences for the terminal and the report."""
    missed = _on_regret(evidence) if evidence.static.decisions else _on_error(evidence)
    exact, size = evidence.exact_table_bytes, evidence.design.law.table_bytes
    if evidence.design.network is None or exact is None or exact >= size:
        return missed
    return [
        *missed,
        f"The merged exact law is smaller than the network: {exact:,} bytes against {size:,}. "
        "deploy=exact ships it, with no error but rounding.",
    ]


def _on_regret(evidence: "Evidence") -> list[str]:
    regret = max(each.mean_regret for each in evidence.static.decisions.values())
    if regret <= evidence.truth.spec.tolerance:
        return []
    reached = format_bound(regret, digits=2)
    return [f"You can try another seed or more bits, or accept tolerance={reached}."]


def _on_error(evidence: "Evidence") -> list[str]:
    truth, error, network = evidence.truth, evidence.static.error, evidence.laws.get("network")
    spec, parameters = truth.spec, truth.teacher.parameters
    if error.bound <= spec.tolerance:
        return []
    reached = format_bound(error.bound, digits=2)
    where = f"The error reached {reached}, at {parameters.describe(error.state)}."
    accept = f"or accept tolerance={reached}"

    if network is None or network.worst <= min(spec.tolerance, error.bound / 2):
        is_solver = network and not network.regions
        more = "table_budget" if is_solver else f"bits from {spec.weight_bits}"
        return [where, f"Most of it comes from the integers: raise {more}, {accept}."]

    options = [f"raise network.{'size' if spec.network.size else 'max_size'}", "try another seed"]
    if truth.law:
        options.append("ship the exact law with deploy=exact")
    at_the_edge = truth.domain.excess(parameters.scaled(error.state)) > -0.05
    if spec.mpc.terminal == "lqr_set" and at_the_edge:
        reason = "the law is steepest at the edge of the feasible set"
        options.append(f"use mpc.terminal=lqr_cost, as {reason}")
    return [where, f"You can {'; '.join(options)}; {accept}."]
