"""Whether a learned switch decision settles as soon as its teacher does."""

from collections.abc import Mapping
from math import inf

from conf.causes import Cause
from conf.checks import Check
from data_gen.exact_mpc import ExactMpc

TEACHER = "exact MPC"
"""Its name among the simulated controllers."""

SettlingTimes = Mapping[str, float | None]
"""Seconds for each scenario, or None where the output never settles."""


def lateness(own: SettlingTimes, taught: SettlingTimes, exact_mpc: ExactMpc) -> dict[str, float]:
    """As a share of the teacher's time, in each scenario in which the teacher settles.

    Times under the teacher's own time constant are a matter of where the ripple stood, so a share
    is never of less than that.
    """
    least = exact_mpc.converter.timing.period / exact_mpc.teacher.loop_rate
    return {
        title: inf if (late := own[title]) is None else (late - time) / max(time, least)
        for title, time in taught.items()
        if time is not None
    }


def check_settling(own: SettlingTimes, taught: SettlingTimes, exact_mpc: ExactMpc) -> Check:
    name = "Settles like the teacher"
    if not (shares := lateness(own, taught, exact_mpc)):
        return Check(name, None, "simulated", "the teacher settles in no scenario")
    worst = max(shares, key=shares.__getitem__)
    detail = (
        f"settling times differ by {min(shares.values()):+.1%} to {shares[worst]:+.1%}, "
        f"the latter in {worst} (acceptance.settling)"
        if shares[worst] < inf
        else f"in {worst}, only the teacher settles"
    )
    return Check(
        name,
        shares[worst] <= exact_mpc.spec.acceptance.settling,
        "simulated",
        detail,
        cause=Cause.SETTLING,
    )
