"""What to change if a law's worst error is over the tolerance."""

from compress.integer_law import IntegerLaw
from compress.networks.deep_law import DeepLaw
from compress.networks.relu_law import ReluLaw
from compress.networks.solver_law import SolverLaw
from compress.tables.merging import MERGEABLE_REGIONS
from compress.tables.table_law import TableLaw
from conf.quantities import format_bound
from conf.sections import MAX_LAYER_SIZE, MAX_RELU_UNITS, RELU_UNITS_LIMIT
from data_gen.exact_mpc import ExactMpc
from evaluate.proofs.law_comparison import LawRow
from evaluate.proofs.worst_error import WorstError

_FULL = 0.75
"""A table that takes this share of `table_budget` was cut short by it."""


def on_error(
    law: IntegerLaw, error: WorstError, network: LawRow | None, exact_mpc: ExactMpc
) -> list[str]:
    """`network` is the law's source, before quantisation."""
    spec, parameters = exact_mpc.spec, exact_mpc.teacher.parameters
    if error.bound <= spec.tolerance:
        return []
    reached = format_bound(error.bound, digits=2)
    where = (
        f"The error reached {reached}, at {parameters.describe(error.state)}. No law that was "
        f"found meets the tolerance of {spec.tolerance:g}, and the run has saved its best."
    )
    accept = f"or accept tolerance={reached}"

    fitted = isinstance(law, TableLaw) and (network or law.has_countless_cells)
    if fitted and law.table_bytes > _FULL * spec.table_budget:
        return [where, f"Its table fills table_budget: raise that, shorten mpc.horizon, {accept}."]
    if network is None or network.worst <= min(spec.tolerance, error.bound / 2):
        more = "table_budget" if isinstance(law, SolverLaw) else f"bits from {spec.weight_bits}"
        return [where, f"Most of it comes from the integers: raise {more}, {accept}."]
    if spec.network.file:
        return [where, f"You can train your network further, {accept}."]

    options = ["try another seed"]
    if isinstance(law, DeepLaw):
        options.insert(0, "give network.hidden more units, or raise network.epochs")
    elif isinstance(law, ReluLaw):
        if (units := spec.network.units or MAX_RELU_UNITS) < RELU_UNITS_LIMIT:
            options.insert(0, f"set network.units above {max(units, len(law.units))}")
    elif (spec.network.size or spec.network.max_size) < MAX_LAYER_SIZE:
        options.insert(0, f"raise network.{'size' if spec.network.size else 'max_size'}")
    if exact_mpc.law and len(exact_mpc.law.regions) <= MERGEABLE_REGIONS:
        options.append("ship the exact law with deploy=exact")
    at_the_edge = exact_mpc.domain.excess(parameters.scaled(error.state)) > -0.05
    if spec.mpc.terminal == "lqr_set" and at_the_edge:
        reason = "the law is steepest at the edge of the feasible set"
        options.append(f"use mpc.terminal=lqr_cost, as {reason}")
    return [where, f"You can {'; '.join(options)}; {accept}."]
