"""The rate, the delay and the step that a run chooses for a processor."""

import pytest

from benchmarks.board import SECOND_BUCK
from conf.loading import load_spec
from evaluate.autotune.pace import best_pace
from plant.building import build_converter

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("given", "rate"), [({}, 250e3), ({"load_step_threshold": 0.02}, 125e3)])
def test_the_detection_of_load_steps_gives_way_to_a_higher_rate_if_it_is_open(tool, given, rate):
    tool("arm-none-eabi-gcc")
    firmware = given | {"cpu_share": 0.815}  # midway between the two steps' needs
    spec = load_spec(SECOND_BUCK | {"target": "stm32g474", "firmware": firmware})
    pace = best_pace(spec, build_converter(spec))
    assert pace.changes["sample_rate"] == pytest.approx(rate)
