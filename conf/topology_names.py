"""A topology's name, from the ways in which engineers write it."""

import re

_OTHER_NAMES = {
    "step_down": "buck",
    "diode_buck": "buck",
    "asynchronous_buck": "buck",
    "non_synchronous_buck": "buck",
    "sync_buck": "synchronous_buck",
    "interleaved_buck": "multiphase_buck",
    "multi_phase_buck": "multiphase_buck",
    "step_up": "boost",
    "inverting": "inverting_buck_boost",
    "4_switch_buck_boost": "four_switch_buck_boost",
    "non_inverting_buck_boost": "four_switch_buck_boost",
    "noninverting_buck_boost": "four_switch_buck_boost",
}


def topology_name(written: str, reference: object) -> str:
    """Of the two buck-boosts, it is the one that gives an output of the reference's sign."""
    name = re.sub(r"[\s_\-\u2010-\u2015/]+", "_", written.strip().lower()).removesuffix(
        "_converter"
    )
    if name in ("buck_boost", "buckboost"):
        negative = str(reference).strip().startswith(("-", "−"))
        return "inverting_buck_boost" if negative else "four_switch_buck_boost"
    return _OTHER_NAMES.get(name, name)
