"""A law that sets the switch directly is judged by its regret, and by settling like its teacher."""

from collections.abc import Mapping

from compress.integer_law import IntegerLaw
from conf.checks import Check
from conf.quantities import format_bound
from conf.sections import Direct
from data_gen.exact_mpc import ExactMpc
from evaluate.kinds import linear
from evaluate.kinds.regret import check_decisions, judge_decisions, mean_regret
from evaluate.kinds.settling_times import TEACHER, check_settling
from evaluate.proofs.law_comparison import LawRow
from evaluate.proofs.static_law import StaticEvidence, check_ranges, errors_on_test_set, worst_error
from evaluate.simulation.findings import Transient
from plant.converter import Converter


class Kind(linear.Kind):
    by_error, always_compared, measure = False, True, "mean regret"

    def examine(self, law: IntegerLaw, exact_mpc: ExactMpc) -> StaticEvidence:
        decisions, mse = (
            judge_decisions(law, exact_mpc),
            (errors_on_test_set(law, exact_mpc)[1] ** 2).mean(),
        )
        checks = [
            check_decisions(decisions, exact_mpc.spec.tolerance),
            check_ranges(law, exact_mpc),
        ]
        return StaticEvidence(worst_error(law, exact_mpc), float(mse), None, decisions, checks)

    def shortfall(self, law: IntegerLaw, exact_mpc: ExactMpc) -> float:
        return mean_regret(judge_decisions(law, exact_mpc, stream=1))

    def headline(self, static: StaticEvidence) -> str:
        return f"mean regret {mean_regret(static.decisions):.2g}"

    def against_baselines(
        self, runs: Mapping[str, Mapping[str, Transient]], shipped: str, exact_mpc: ExactMpc
    ) -> list[Check]:
        own, taught = (
            {title: each[name].metrics.settling for title, each in runs.items()}
            for name in (shipped, TEACHER)
        )
        return [check_settling(own, taught, exact_mpc)] * bool(runs)

    def responses(self, converter: Converter) -> dict[str, bool]:
        return {}  # its samples are far faster than anything that the output can follow

    def on_tolerance(
        self, law: IntegerLaw, static: StaticEvidence, network: LawRow | None, exact_mpc: ExactMpc
    ) -> list[str]:
        regret = mean_regret(static.decisions)
        accept = f"accept tolerance={format_bound(regret, digits=2)}"
        missed = regret > exact_mpc.spec.tolerance
        return [f"You can try another seed or more bits, or {accept}."] * missed

    def levers(self) -> list[str]:
        return ["look further ahead with direct.coarse_factor", "lower direct.switch_weight"]

    def settings(self, converter: Converter) -> dict[str, str]:
        direct = converter.spec.direct or Direct()
        share = f" (the inductor's weighted {direct.inductor_weight:g})" * (direct.cost == "energy")
        return {
            "Horizon": f"{direct.fine_steps} samples, then {direct.coarse_steps} steps of "
            f"{direct.coarse_factor}",
            "Cost": f"{direct.cost} error{share}, and {direct.switch_weight:g} V a switching",
            "Estimator": f"switched Kalman filter, estimating the {direct.disturbance}",
        }
