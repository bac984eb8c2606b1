"""How a kind of controller is judged and described."""

from collections.abc import Iterable, Mapping

from compress.integer_law import IntegerLaw
from conf.checks import Check
from conf.quantities import format_bound, format_quantity
from data_gen.exact_mpc import ExactMpc
from evaluate.kinds.tolerance import on_error
from evaluate.proofs.law_comparison import LawRow
from evaluate.proofs.static_law import StaticEvidence, examine_error, worst_error
from evaluate.simulation.findings import Transient
from plant.converter import Converter


class Kind:
    by_error = True
    """Whether `tolerance` is on the worst error, and the network is held to it too."""
    minimises_weights = True
    """Whether the MPC's weights are the cost that the law minimises."""
    always_compared = False
    """Whether the baselines run in every scenario."""
    measure = "worst error before quantisation"
    """What training brings down."""

    def examine(self, law: IntegerLaw, exact_mpc: ExactMpc) -> StaticEvidence:
        return examine_error(law, exact_mpc)

    def shortfall(self, law: IntegerLaw, exact_mpc: ExactMpc) -> float:
        """What the tolerance applies to, from samples that the final verdict does not use."""
        return worst_error(law, exact_mpc, stream=1).bound

    def headline(self, static: StaticEvidence) -> str:
        return f"worst error {format_bound(static.error.bound)}, method {static.error.method}"

    def against_baselines(
        self, runs: Mapping[str, Mapping[str, Transient]], shipped: str, exact_mpc: ExactMpc
    ) -> list[Check]:
        """Checks on `runs[scenario][controller]`."""
        return []

    def responses(self, converter: Converter) -> dict[str, bool]:
        """The frequency responses to measure, and whether each has the preview."""
        return {"shipped": True}

    def on_tolerance(
        self, law: IntegerLaw, static: StaticEvidence, network: LawRow | None, exact_mpc: ExactMpc
    ) -> list[str]:
        """Advice, if the tolerance was missed."""
        return on_error(law, static.error, network, exact_mpc)

    def levers(self) -> list[str]:
        """What to change if a simulation fails, in place of a modulated loop's settings."""
        return []

    def settings(self, converter: Converter) -> dict[str, str]:
        spec, timing = converter.spec, converter.timing
        frequency, time = format_quantity(spec.switching_frequency, "Hz"), spec.firmware.soft_start
        return {
            "PWM": f"{frequency}, {timing.counts:,} counts, {spec.pwm.alignment}-aligned",
            **self.cost(converter),
            "Estimator": f"{spec.firmware.estimator}"
            + ", with an integrator" * bool(spec.firmware.integrator),
            "Soft start": format_quantity(time, "s") if time else "none",
        }

    def cost(self, converter: Converter) -> dict[str, str]:
        mpc = converter.spec.mpc
        own = mpc.terminal_weight and mpc.terminal == "lqr_cost"
        terminal = "weight as given" if own else mpc.terminal
        return {
            "Horizon": f"{mpc.horizon} steps, terminal {terminal}",
            "State weights": matrix_text(mpc.state_weights or ()),
            "Input weight": matrix_text(mpc.input_weight or ()),
        } | {
            key.replace("_", " ").capitalize(): matrix_text(getattr(mpc, key))
            for key in mpc.further_costs
            if key != "terminal"
        }


def matrix_text(rows: Iterable[Iterable[float]]) -> str:
    return "; ".join(", ".join(f"{x:.4g}" for x in row) for row in rows)
