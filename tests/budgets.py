"""Every budget of error, bytes and instructions. The code moves to meet one: none is raised."""

from math import inf
from typing import NamedTuple


class Budget(NamedTuple):
    """Errors are in the input's own unit, and instructions are a Cortex-M4's."""

    error: float = inf
    mse: float = inf
    regions: float = inf
    table_bytes: float = inf
    law_instructions: float = inf
    respond_instructions: float = inf
    step_instructions: float = inf
    law_luts: float = inf
    weights_error: float = inf
    weights_bytes: float = inf


BUCK_STM32 = Budget(
    error=5.3e-5,
    table_bytes=124,
    law_instructions=55,
    respond_instructions=150,
    step_instructions=380,
    weights_error=0.005,
    weights_bytes=528,
)
BUCK_DELFINO = Budget(error=0.009, step_instructions=1_400)
BUCK_PICCOLO = Budget(step_instructions=450)
README_BUCK = Budget(respond_instructions=100, step_instructions=300)
"""On an STM32G474."""
BUCK_SPARTAN6 = Budget(law_luts=500)
LONG_HORIZON = Budget(mse=2e-5, regions=12)
MASSES = Budget(error=0.1, table_bytes=16_000)
PUBLISHED_RELU = Budget(error=0.050766)
"""The bound that EVANQP gives for its network on the double integrator."""
README_PEAK = 1.8
"""The certified peak current over the limit, sampled in every period."""
FAULT_VOLTAGE, FAULT_CURRENT = 1.3, 1.6
"""Of the reference and the limit, with a reading that sticks or fades, on nominal parts."""
UPSET = 0.05
"""Of the reference: what one wrong sample or three times the capacitance may do."""
