"""A stored run, opened for simulation."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from compress.design import Design
from conf.errors import InputError, suggest
from conf.runs.stored_spec import stored_spec
from conf.schema import quantity
from conf.sections import Scenario
from data_gen.exact_mpc import ExactMpc
from evaluate.captures.capture import read_capture
from evaluate.history import History
from evaluate.loop.margins import corner_at
from evaluate.loop.rivals import rivals
from evaluate.simulation.assignment import assign, signals_of
from evaluate.simulation.controllers import baselines, shipped
from evaluate.simulation.fit import Candidate, best_overlay, diagnosis, with_parts
from evaluate.simulation.identification import Simulation, identify
from evaluate.simulation.loop import Controller, Trace, simulate
from evaluate.simulation.measured import Overlay, compared_rows
from evaluate.simulation.scenarios import schedules
from firmware.ir.program import Program
from firmware.step import build_step
from plant.circuit.from_spec import read_plant
from plant.circuit.loads import Load
from plant.circuit.modes import Circuit
from plant.models.feedback import Loop
from plant.models.small_signal import OperatingPoint, conducts
from plant.scenarios.schedules import schedule

SHIPPED = "shipped"
_EXPLAINED = 0.01
"""A mistake whose correction leaves so small an error ends the search for wrong parts."""


class StoredRun:
    def __init__(self, folder: Path) -> None:
        self.exact_mpc = ExactMpc.load(folder, stored_spec(folder))
        self.design = Design.load(folder, self.exact_mpc)
        self.history = History.load(folder, self.exact_mpc).including(
            self.design.network, self.exact_mpc.spec
        )
        self.plans = schedules(self.exact_mpc)
        self._simulated: dict[tuple[str, str], Candidate] = {}

    @cached_property
    def step(self) -> Program:
        if self.exact_mpc.spec.law_only:
            remedy = "Build one with `python -m export run=DIR law_only=false`."
            raise InputError("law_only", "this run has no step to simulate", remedy)
        return build_step(self.exact_mpc, self.design.law)

    @cached_property
    def controllers(self) -> dict[str, Controller]:
        """`shipped`, then the baselines under names such as `open_loop`."""
        others = baselines(
            self.exact_mpc, self.step, rivals(self.exact_mpc, self.step.inputs)
        ).items()
        return {SHIPPED: shipped(self.exact_mpc, self.step)[1]} | {
            name.lower().replace(" ", "_"): each for name, each in others
        }

    def simulate(self, scenario: str, controller: str = SHIPPED) -> Trace:
        converter, plans = self.exact_mpc.converter, self.plans
        if converter.matrices:  # whose default scenarios have none, if it would stay at rest
            start_up = schedule(converter, Scenario(start="rest"), self.exact_mpc.teacher.loop_rate)
            plans = {"start_up": start_up} | plans
        for field, name, known in (
            ("scenario", scenario, plans),
            ("controller", controller, self.controllers),
        ):
            if name not in known:
                raise InputError(field, f"this run has no {name!r}", suggest(name, known))
        return simulate(converter, self.controllers[controller], plans[scenario])

    def loop(self, reference: object, values: Mapping[str, object]) -> Loop:
        """The linearised step on the circuit, with some of its `values` changed."""
        converter, circuit = self.exact_mpc.converter, self.exact_mpc.converter.power_stage
        given = converter.spec.circuit | dict(values)
        real = read_plant(converter.spec.replace(circuit=given))
        kind = Load.read(given["load"], "load")
        if not isinstance(real, Circuit) or isinstance(given["v_in"], list | tuple):
            raise InputError("v_in", "a loop is at one operating point", "Give one value.")
        if kind.kind in ("sink", "power"):
            real = real.replace(load=kind.ohms(converter.reference))
        volts = quantity(converter.reference if reference is None else reference, "V", "reference")
        low, high = converter.ranges.get("reference", [converter.reference] * 2)
        if not low <= volts <= high:
            remedy = "Keep to the range of tracking.reference."
            raise InputError("reference", "this controller cannot follow it", remedy)
        if not converter.kind.modulated or not conducts(converter, real, volts):
            problem = "only a modulated circuit in continuous conduction has a linear loop"
            raise InputError("load", problem, "Give a heavier load, or use Run.simulate.")
        # The step rests where it does whatever L and C are, and may not come to rest with these.
        usual = real.replace(inductance=circuit.inductance, capacitance=circuit.capacitance)
        step = corner_at(
            self.step, self.exact_mpc, OperatingPoint.of(converter, usual, volts, kind=kind)
        )
        return Loop(
            OperatingPoint.of(converter, real, volts, kind=kind).system, step.loop.controller
        )

    def overlay(
        self,
        capture_file: Path,
        *,
        scenario: str | None = None,
        controller: str | None = None,
        channels: Sequence[str] | None = None,
        sample_interval: float | str | None = None,
        time_unit: str | None = None,
        record: int | str | None = None,
        first_row: str | None = None,
    ) -> Overlay:
        """The overlay that fits a capture best, among the allowed scenarios and controllers."""
        capture = read_capture(
            capture_file,
            sample_interval=sample_interval,
            time_unit=time_unit,
            record=record,
            first_row=first_row,
            allow_counts=channels is not None,
        )
        converter = self.exact_mpc.converter
        assignments = assign(capture, converter, channels)
        if not self.plans:
            raise InputError("scenario", "this run has no scenarios", "Add one to the spec.")
        titles, names = list(self.plans), [c for c in self.controllers if c != "exact_mpc"]
        allowed = list(
            product([scenario] if scenario else titles[:4], [controller] if controller else names)
        )
        rows, notes = compared_rows(capture, assignments), capture.notes
        if len(rows) < len(capture.time):
            notes = (*notes, f"Compared: {len(rows):,} of the samples, with each channel's peaks.")
        time, signals = capture.time[rows], signals_of(assignments, rows)
        tried = list(self._candidates(allowed))
        overlay = best_overlay(time, signals, tried, converter)
        left = np.inf
        if (fit := overlay.fit).grade != "good":
            pairs = [*product(titles[:4], names), *product(titles[4:], [controller or SHIPPED])]
            others = self._candidates(pair for pair in pairs if pair not in allowed)
            cause, left = diagnosis(time, signals, fit, tried, others, converter)
            fit = replace(fit, cause=cause)
        overlay = replace(overlay, fit=fit, notes=notes, assignments=assignments)
        if left < _EXPLAINED or not converter.circuit:
            return overlay
        return self._identified(overlay, time, signals, tried)

    def _identified(
        self,
        overlay: Overlay,
        time: np.ndarray,
        signals: Mapping[int, np.ndarray],
        tried: Sequence[Candidate],
    ) -> Overlay:
        """Wrong parts can make a rival the nearest, so the likeliest two are tried too."""
        converter = self.exact_mpc.converter
        names = [
            overlay.controller,
            SHIPPED,
            *["open_loop"] * self.plans[overlay.scenario].from_rest,
        ]
        tried = [x for x in tried if x.scenario == overlay.scenario and x.controller in names]

        def simulation(each: Candidate) -> Simulation:
            plan = replace(self.plans[each.scenario], noise=0.0)  # or the quieter loop would win
            return lambda parts: simulate(
                converter, self.controllers[each.controller], plan, parts=parts
            )

        if not (found := identify(time, signals, list(map(simulation, tried)), converter)):
            return overlay
        chosen = tried[found.which]
        mended = best_overlay(time, signals, [replace(chosen, trace=found.trace)], converter).fit
        if mended.grade == "good" and chosen.controller != overlay.controller:
            other = best_overlay(time, signals, [chosen], converter)
            other = replace(other, notes=overlay.notes, assignments=overlay.assignments)
            if (other := with_parts(other, found.parts, mended, converter)).fit.cause:
                return other
            return overlay
        return with_parts(overlay, found.parts, mended, converter)

    def _candidates(self, pairs: Iterable[tuple[str, str]]) -> Iterator[Candidate]:
        """Each scenario and controller, simulated when it is first wanted."""
        for title, name in pairs:
            if (title, name) not in self._simulated:
                trace, from_rest = self.simulate(title, name), self.plans[title].from_rest
                self._simulated[title, name] = Candidate(title, name, trace, from_rest)
            yield self._simulated[title, name]
