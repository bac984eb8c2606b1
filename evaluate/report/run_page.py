"""`report.html`: a run's verdict, and the evidence for it."""

from itertools import islice

from conf.checks import Check
from conf.quantities import format_quantity
from conf.stored_spec import spec_bytes
from data_gen.truth import Truth
from evaluate import tabulation
from evaluate.evidence import Evidence
from evaluate.report import law_figures, transient_figures
from evaluate.report.pages import render_page
from evaluate.simulations import describe_parts
from evaluate.summary import Summary
from evaluate.tabulation import TextTable

REPORT = "report.html"


def run_page(evidence: Evidence, summary: Summary) -> str:
    truth, simulations, history = evidence.truth, evidence.simulations, evidence.history
    converter, parameters = truth.converter, truth.teacher.parameters
    at_rest = law_figures.slices(truth, truth.teacher.equilibrium[0])
    at_worst = law_figures.slices(
        truth, parameters.scaled(evidence.static.error.state).clip(-1, 1)
    )[:1]
    compared = {title: runs for title, runs in simulations.transients.items() if len(runs) > 1}
    alone = {
        title: runs[simulations.shipped]
        for title, runs in summary["scenarios"].items()
        if title not in compared
    }
    monte_carlo = None
    if variations := simulations.variations:
        title = next(iter(variations[0].transients))
        nominal = simulations.transients[title][simulations.shipped]
        worst = {
            describe_parts(each["factors"]): each["scenarios"][title]
            for each in islice(summary["monte_carlo"], 5)
        }
        monte_carlo = {
            "count": len(variations),
            "scenario": title,
            "image": transient_figures.with_parts_off(variations, title, nominal, converter),
            "table": tabulation.metrics_table("Parts, worst first", worst),
        }
    return render_page(
        "run.html.j2",
        spec=truth.spec,
        summary=summary,
        verdict=tabulation.verdict(summary),
        checks=[Check(**check) for check in summary["checks"]],
        laws=tabulation.law_table(summary),
        partitions=[
            (law_figures.partitions(evidence, plane), plane.caption(truth)) for plane in at_rest
        ],
        error_maps=[
            (law_figures.error_map(evidence, plane), plane.caption(truth)) for plane in at_worst
        ],
        shipped=simulations.shipped,
        switching=converter.circuit is not None,
        scenarios=[
            (
                title,
                transient_figures.against_baselines(runs, converter),
                tabulation.metrics_table("Controller", summary["scenarios"][title]),
            )
            for title, runs in compared.items()
        ],
        further=alone and tabulation.metrics_table("Scenario", alone),
        response=simulations.responses and transient_figures.gain_and_phase(simulations.responses),
        monte_carlo=monte_carlo,
        training=history.sizes
        and evidence.design.network
        and law_figures.training(history, truth.spec.tolerance),
        costs=tabulation.cost_table(summary),
        choices=_choices(truth),
        config=spec_bytes(truth.spec).decode(),
    )


def _choices(truth: Truth) -> TextTable:
    """The settings that matter most, whether given or derived."""
    spec, converter = truth.spec, truth.converter
    mpc, timing, states = spec.mpc, converter.timing, converter.states

    def matrix(rows: tuple[tuple[float, ...], ...] | None) -> str:
        return "; ".join(", ".join(f"{x:.4g}" for x in row) for row in rows or ())

    def span(low: float, high: float, unit: str) -> str:
        return f"{format_quantity(low, unit)} to {format_quantity(high, unit)}"

    rows = [
        [
            "Equilibrium",
            (states + converter.inputs).describe(
                [*converter.dynamics.state, *converter.dynamics.input]
            ),
        ],
        [
            "Sampling",
            f"every {format_quantity(timing.period, 's')}, acting "
            f"{format_quantity(timing.delay, 's')} later",
        ],
        [
            "PWM",
            f"{format_quantity(1 / timing.switching_period, 'Hz')}, {timing.counts:,} "
            f"counts, {spec.pwm.alignment}-aligned",
        ],
        ["Horizon", f"{mpc.horizon} steps, terminal {mpc.terminal}"],
        ["State weights", matrix(mpc.state_weights)],
        ["Input weight", matrix(mpc.input_weight)],
        [
            "Estimator",
            f"{spec.firmware.estimator}" + ", with an integrator" * bool(spec.firmware.integrator),
        ],
    ]
    for name, (unit, low, high) in truth.teacher.parameters.listed().items():
        enforced = (
            " (lower end {}, upper end {})".format(*mpc.enforce[name])
            if name in mpc.enforce
            else ""
        )
        rows.append(
            [f"Range of {name}", span(low, high, unit) + enforced.replace("none", "not enforced")]
        )
    for k, signal in enumerate(converter.adc.signals):
        if k in converter.sensed or k >= len(states):
            reads = span(signal.offset, signal.offset + signal.scale * signal.max, signal.unit)
            rows.append([f"Sensor of {signal.name}", f"{reads} in {spec.sensing.adc_bits} bits"])
    return TextTable(("Setting", "Value"), rows)
