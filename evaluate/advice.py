"""What to change if a check failed, and whether the network was worth it."""

from conf.quantities import format_bound, format_quantity
from evaluate.decisions import mean_regret
from evaluate.evidence import Evidence
from evaluate.simulations import faults
from plant.converter import Converter
from plant.scenarios import describe


def advice(evidence: Evidence) -> list[str]:
    """Sentences for the terminal and the report."""
    missed = _on_regret(evidence) if evidence.static.decisions else _on_error(evidence)
    missed += _on_simulations(evidence)
    exact, size = evidence.exact_table_bytes, evidence.design.law.table_bytes
    if evidence.design.network is None or exact is None or exact >= size:
        return missed
    return [
        *missed,
        f"The merged exact law is smaller than the network: {exact:,} bytes against {size:,}. "
        "deploy=exact ships it, with no error but rounding.",
    ]


def _on_regret(evidence: Evidence) -> list[str]:
    regret = mean_regret(evidence.static.decisions)
    if regret <= evidence.truth.spec.tolerance:
        return []
    reached = format_bound(regret, digits=2)
    return [f"You can try another seed or more bits, or accept tolerance={reached}."]


def _on_error(evidence: Evidence) -> list[str]:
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


def _on_simulations(evidence: Evidence) -> list[str]:
    """For the first fault: what the converter was put through, and the settings that bear on it."""
    converter, simulations = evidence.truth.converter, evidence.simulations
    runs = [(title, each[simulations.shipped]) for title, each in simulations.transients.items()]
    runs += [pair for variation in simulations.variations for pair in variation.transients.items()]
    for title, run in runs:
        if found := faults(run, converter):
            scenario = (converter.spec.scenarios or {})[title]
            options = "; ".join(_levers(next(iter(found)), converter, run.plan.load.max()))
            return [
                f"The scenario {title} is {describe(scenario, converter)}. You can {options}; "
                "or list milder scenarios, if this one is harsher than the converter's life."
            ]
    return []


def _levers(fault: str, converter: Converter, load: float) -> list[str]:
    spec, timing = converter.spec, converter.timing
    rate, delay = format_quantity(1 / timing.period, "Hz"), format_quantity(timing.delay, "s")
    if spec.direct:
        return ["look further ahead with direct.coarse_factor", "lower direct.switch_weight"]
    faster = [f"raise sample_rate from {rate}, or use a faster target"] if timing.cycles > 1 else []
    if fault == "overcurrent":
        sooner = [f"shorten pwm.delay from {delay}"] if timing.delay else []
        return [*faster, *sooner, "leave room with mpc.backoff", "use a larger inductor"]
    if (edge := converter.lightest_load) and load > edge:
        lightest = format_quantity(edge, "ohm", 3)
        return [f"keep the load under {lightest}, where conduction ends", "use a larger inductor"]
    if fault == "offset":
        return ["lower the output's ripple, which biases its samples", "lengthen its duration"]
    calmer = "raise the current's weight in mpc.state_weights, for a slower loop"
    if spec.firmware.estimator == "kalman":
        return [*faster, calmer, "lower firmware.observer_speed"]
    return [*faster, calmer]
