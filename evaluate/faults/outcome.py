"""The searches of a run, and what they add to its data sheet and its warnings."""

from dataclasses import dataclass, field

from conf.quantities import as_setting
from conf.sections import Scenario, Trips
from data_gen.exact_mpc import ExactMpc
from evaluate.faults.hardware import Need, needs_of, unseen_fault
from evaluate.faults.measures import Waveforms
from evaluate.faults.search import Found, replay, search_faults
from evaluate.simulation.loop import Controller
from evaluate.simulation.trials import Figure, Trials
from plant.converter import Converter
from plant.envelope import Envelope
from plant.scenarios.schedules import describe

_CLAMP = 0.015
"""Of the smallest reference."""


@dataclass(frozen=True, eq=False)
class FaultOutcome:
    """`alarms` are warnings that call for no hardware. An `unseen` fault looks like health."""

    cases: int = 0
    figures: list[Figure] = field(default_factory=list)
    needs: list[Need] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)
    unseen: str | None = None
    peak: Found | None = None

    @property
    def warnings(self) -> list[str]:
        return [need.warning for need in self.needs] + self.alarms


def examine_faults(exact_mpc: ExactMpc, controller: Controller, trials: Trials) -> FaultOutcome:
    converter, rate = exact_mpc.converter, exact_mpc.teacher.loop_rate
    if (envelope := Envelope.of(converter)) is None:
        return FaultOutcome()
    search, figures, alarms = search_faults(envelope, controller, rate), [], []
    for measure, case in search.worst.items():
        nominal, where = search.nominal[measure].value, describe(case.scenario, converter)
        if measure.allowed < case.value and not measure.is_harm:
            alarm = f"a search found {case.value:.1%} for '{measure.label}', in {where}"
            alarms.append(alarm + _on_glitch(case, envelope) * (measure.kind == "glitch"))
        values = max(nominal, 0.0), max(case.value, 0.0), measure.allowed
        stored = case.scenario.model_dump(mode="json", exclude_defaults=True)
        figures.append(Figure(f"search_{measure.key}", measure.label, *values, where, stored))

    def again(fitted: Converter, scenario: Scenario) -> Waveforms:
        return replay(fitted, controller, scenario, rate)

    needs = needs_of(search, envelope, trials.healthy_peaks or Trips(), again)
    return FaultOutcome(search.cases, figures, needs, alarms, unseen_fault(converter), search.peak)


def _on_glitch(case: Found, envelope: Envelope) -> str:
    spec, sensor = envelope.converter.spec, case.scenario.sensor
    clamps = spec.firmware.estimator == "balance" and not spec.firmware.glitch_clamp
    if not (clamps and sensor and sensor.name == "v_out"):
        return ""
    signal = envelope.converter.adc.signals[envelope.converter.output]
    if not 0 < sensor.code < signal.max:  # a railed sample is never believed
        return ""
    level = as_setting(_CLAMP * abs(envelope.smallest), "V", 2)
    return (
        f". With firmware.glitch_clamp={level}, such a sample waits for the next to confirm it, "
        "and a step of the load dips further"
    )
