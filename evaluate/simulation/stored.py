"""A stored run, opened for simulation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product, starmap
from pathlib import Path

from compress.design import Design
from compress.firmware.step import build_step
from conf.errors import InputError, suggest
from conf.oscilloscope.capture import read_capture
from conf.runs.stored_spec import stored_spec
from data_gen.truth import Truth
from evaluate.simulation.controllers import baselines, shipped
from evaluate.simulation.loop import Controller, Trace, simulate
from evaluate.simulation.measured import Overlay, align, assign_channels
from evaluate.simulation.scenarios import schedules

SHIPPED = "shipped"


class StoredRun:
    def __init__(self, folder: Path) -> None:
        self.truth = Truth.load(folder, stored_spec(folder))
        self.design = Design.load(folder, self.truth)
        self.step = build_step(self.truth, self.design.law)
        self.plans = schedules(self.truth)

    @cached_property
    def controllers(self) -> dict[str, Controller]:
        """`shipped`, then the baselines under names such as `open_loop`."""
        rivals = baselines(self.truth, self.step).items()
        return {SHIPPED: shipped(self.truth, self.step)[1]} | {
            name.lower().replace(" ", "_"): rival for name, rival in rivals
        }

    def simulate(self, scenario: str, controller: str = SHIPPED) -> Trace:
        for field, name, known in (
            ("scenario", scenario, self.plans),
            ("controller", controller, self.controllers),
        ):
            if name not in known:
                raise InputError(field, f"this run has no {name!r}", suggest(name, known))
        return simulate(self.truth.converter, self.controllers[controller], self.plans[scenario])

    def overlay(
        self,
        capture_file: Path,
        *,
        scenario: str | None = None,
        controller: str | None = None,
        channels: Sequence[str] | None = None,
    ) -> Overlay:
        """The overlay that fits a capture best, among the allowed scenarios and controllers."""
        capture, converter = read_capture(capture_file), self.truth.converter
        signals = assign_channels(capture, converter, channels)
        if not self.plans:
            raise InputError("scenario", "this run has no scenarios", "Add one to the spec.")
        titles = [scenario] if scenario else list(self.plans)[:4]
        names = [controller] if controller else [c for c in self.controllers if c != "exact_mpc"]

        def aligned(title: str, name: str) -> Overlay:
            trace, from_rest = self.simulate(title, name), self.plans[title].from_rest
            overlay = align(capture.time, signals, trace, converter, from_rest=from_rest)
            return replace(overlay, scenario=title, controller=name)

        return min(starmap(aligned, product(titles, names)), key=lambda overlay: overlay.misfit)
