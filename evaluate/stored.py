"""A stored run, opened for simulation."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from compress.design import Design
from compress.firmware.step import build_step
from conf.capture import read_capture
from conf.errors import InputError, suggest
from conf.stored_spec import stored_spec
from data_gen.truth import Truth
from evaluate.bench import Controller, Trace, simulate
from evaluate.controllers import baselines, shipped
from evaluate.measured import Overlay, align, assign_channels
from evaluate.simulations import schedules
from export.c_header import c_header
from export.host import HostBuild
from export.shipment import Shipment
from export.tools import MissingToolError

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
        shipment, build = Shipment(self.truth.spec, self.design.law, self.step), None
        with suppress(MissingToolError):
            build = HostBuild(shipment, c_header(shipment))
        rivals = baselines(self.truth, self.step).items()
        return {SHIPPED: shipped(self.step, build)[1]} | {
            name.lower().replace(" ", "_"): c for name, c in rivals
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
        scenario: str | None,
        controller: str | None,
        channels: Sequence[str] | None,
    ) -> tuple[str, str, Overlay]:
        """The scenario and controller that fit a capture best, of those allowed, and the
        overlay.
        """
        capture, converter = read_capture(capture_file), self.truth.converter
        signals = assign_channels(capture, converter, channels)
        if not self.plans:
            raise InputError("scenario", "this run has no scenarios", "Add one to the spec.")

        def candidates() -> Iterator[tuple[str, str, Overlay]]:
            for title in [scenario] if scenario else list(self.plans)[:4]:
                for name in (
                    [controller]
                    if controller
                    else [c for c in self.controllers if c != "exact_mpc"]
                ):
                    trace = self.simulate(title, name)
                    yield (
                        title,
                        name,
                        align(
                            capture.time,
                            signals,
                            trace,
                            converter,
                            from_rest=self.plans[title].from_rest,
                        ),
                    )

        return min(candidates(), key=lambda found: found[2].misfit)
