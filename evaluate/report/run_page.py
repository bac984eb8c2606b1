"""`report.html`: a run's verdict, and the evidence for it."""

from itertools import islice

from conf.checks import Check, folded
from conf.runs.stored_spec import spec_bytes
from evaluate.evidence import Evidence
from evaluate.report import (
    frontier_figures,
    frontier_table,
    law_figures,
    loop_figures,
    loop_tables,
    tabulation,
    transient_figures,
)
from evaluate.report.pages import Gallery, render_page
from evaluate.report.settings import settings_table
from evaluate.simulation.scenarios import describe_parts
from evaluate.summary import Summary

REPORT = "report.html"
_INWARDS = 0.005


def run_page(evidence: Evidence, summary: Summary) -> str:
    exact_mpc, simulations, history = evidence.exact_mpc, evidence.simulations, evidence.history
    converter, parameters = exact_mpc.converter, exact_mpc.teacher.parameters
    at_rest = law_figures.slices(exact_mpc.converter, exact_mpc.teacher.equilibrium[0])
    worst_point = parameters.scaled(evidence.static.error.state).clip(-1, 1)
    # A slice through the very edge of the feasible set would have no feasible code on it.
    inside = worst_point + _INWARDS * (exact_mpc.teacher.equilibrium[0] - worst_point)
    at_worst = law_figures.slices(exact_mpc.converter, inside)[:1]
    trained = history.sizes or any(len(each.curve) for each in history.candidates)
    compared = {title: runs for title, runs in simulations.transients.items() if len(runs) > 1}
    alone = {
        title: runs[simulations.shipped]
        for title, runs in summary["scenarios"].items()
        if title not in compared
    }
    gallery = Gallery()
    checks, monte_carlo = [Check(**check) for check in summary["checks"]], None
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
            "image": gallery.order(
                transient_figures.with_parts_off, variations, title, nominal, converter
            ),
            "table": tabulation.metrics_table("Parts, worst first", worst),
        }
    context = dict(  # noqa: C408
        spec=exact_mpc.spec,
        summary=summary,
        verdict=tabulation.verdict(summary),
        searched=tabulation.search_table(summary, places=True),
        worst_cases=tabulation.worst_cases(summary),
        sheet=tabulation.data_sheet_table(summary, places=True),
        margins=loop_tables.margins_table(summary),
        bode=summary.get("loop")
        and evidence.margins
        and gallery.order(loop_figures.bode, evidence.margins),
        contest=loop_tables.contest_table(summary),
        remarks=loop_tables.contest_remarks(summary),
        checks=folded(checks),
        machinery=[check for check in checks if check.machinery and check.passed],
        faults=evidence.trials.nominal
        and gallery.order(transient_figures.faults, evidence.trials.nominal, converter),
        trials=tabulation.metrics_table("Trial", summary["trials"]),
        laws=tabulation.law_table(summary),
        law_remarks=tabulation.law_remarks(summary),
        frontier=frontier_table.frontier_table(summary),
        frontier_remarks=frontier_table.frontier_remarks(summary),
        frontier_plot=len(evidence.frontier.rows) > 1
        and gallery.order(frontier_figures.error_against_size, evidence.frontier, exact_mpc.spec),
        decisions=tabulation.decision_table(summary),
        partitions=[
            (gallery.order(law_figures.partitions, evidence, plane), plane.caption(exact_mpc))
            for plane in at_rest
        ],
        error_maps=[
            (gallery.order(law_figures.error_map, evidence, plane), plane.caption(exact_mpc))
            for plane in at_worst
        ],
        shipped=simulations.shipped,
        modulated=converter.kind.modulated,
        switching=converter.circuit is not None,
        scenarios=[
            (
                title,
                gallery.order(transient_figures.against_baselines, runs, converter),
                tabulation.metrics_table("Controller", summary["scenarios"][title]),
            )
            for title, runs in compared.items()
        ],
        further=alone and tabulation.metrics_table("Scenario", alone),
        response=simulations.responses
        and gallery.order(transient_figures.gain_and_phase, simulations.responses),
        monte_carlo=monte_carlo,
        training=trained and gallery.order(frontier_figures.training, history, exact_mpc.spec),
        costs=tabulation.cost_table(summary),
        choices=settings_table(exact_mpc),
        config=spec_bytes(exact_mpc.spec).decode(),
    )
    gallery.draw()
    return render_page("run.html.j2", **context)
