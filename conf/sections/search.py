"""The sections that bound the searches for a network, and for a design of the logic."""

from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from conf.schema import (
    Count,
    Hertz,
    Joules,
    Number,
    Section,
    Watts,
)

MAX_LAYER_SIZE = 16
MAX_RELU_UNITS, RELU_UNITS_LIMIT = 105, 256
"""The most that a search grows to, and the most that a spec may ask for."""
MAX_HIDDEN_LAYERS, MAX_WIDTH, MAX_WEIGHTS = 8, 256, 20_000
"""Of a deep network."""
MAX_SAMPLES = 1_000_000


def _as_list(items: Any) -> Any:
    return [items] if isinstance(items, str | int) else items


def _as_text(path: Any) -> Any:
    return str(path) if isinstance(path, PurePath) else path


_LayerSize = Annotated[Count, Field(ge=0, le=MAX_LAYER_SIZE)]
_Widths = Annotated[
    tuple[Annotated[Count, Field(ge=1, le=MAX_WIDTH)], ...], BeforeValidator(_as_list)
]
_OF_ADAM = {"learning_rate", "epochs"}


class Samples(Section):
    """How many uniformly drawn states label the training set and the separate test set."""

    train: Annotated[Count, Field(ge=100, le=MAX_SAMPLES)] | None = None
    test: Count = Field(5_000, ge=100, le=MAX_SAMPLES)


class Network(Section):
    """The network and how it is fitted. Without a size it grows until the tolerance is met.

    With `max_regions`, the aim is instead the least mean squared error within that many regions.
    """

    size: Annotated[Count, Field(ge=1, le=MAX_LAYER_SIZE)] | None = None
    max_size: Count = Field(MAX_LAYER_SIZE, ge=1, le=MAX_LAYER_SIZE)
    max_regions: Annotated[Count, Field(ge=1)] | None = None
    coupling: Literal["auto", "full", "none"] = "auto"
    """Of the layer's units, by H. With none it is a ReLU layer, whose size is given as `units`."""
    units: Annotated[Count, Field(ge=1, le=RELU_UNITS_LIMIT)] | None = None
    layer: Literal["exact", "cvxpylayers"] = "exact"
    optimizer: Literal["lm", "adam"] = "lm"
    starts: Annotated[Count, Field(ge=1, le=256)] | None = None
    steps: Annotated[Count, Field(ge=1, le=100_000)] | None = None
    hidden: Annotated[_Widths, Field(min_length=1, max_length=MAX_HIDDEN_LAYERS)] | None = None
    """The widths of a deep ReLU network, which Adam trains for `epochs` at `learning_rate`."""
    learning_rate: Annotated[Number, Field(gt=0, le=1)] | None = None
    epochs: Annotated[Count, Field(ge=1, le=100_000)] | None = None
    file: Annotated[str, BeforeValidator(_as_text), Field(min_length=1)] | None = None
    """A float ONNX model to ship, in SI units."""

    @property
    def is_open(self) -> bool:
        """Whether everything about it is left to the run."""
        return self.model_dump() == Network().model_dump()

    @model_validator(mode="after")
    def _one_kind(self) -> "Network":
        relu = self.units or self.coupling == "none"
        if relu and (self.size or self.max_regions or self.coupling == "full"):
            raise ValueError(
                "units is for a ReLU layer (coupling: none), and size and max_regions are for a "
                "coupled one (coupling: full). Give the keys of one of them."
            )
        given = set(self.model_dump(exclude_defaults=True))
        if self.file and (others := given - {"file"}):
            raise ValueError(f"a file is shipped as it is, untrained. Leave out {min(others)}.")
        if self.hidden and (others := given - {"hidden", "optimizer", *_OF_ADAM}):
            raise ValueError(f"{min(others)} is not for a deep network. Leave out it, or hidden.")
        if not self.hidden and (others := given & _OF_ADAM):
            raise ValueError(f"{min(others)} is for a deep network. Give its widths as hidden.")
        return self


class Hardware(Section):
    """The Verilog law: `children` of each node of its tree, and clocks for each step through it."""

    children: Count = Field(2, ge=2, le=16)
    pipeline: Count = Field(2, ge=1, le=4)


class Losses(Section):
    """What the circuit's values do not tell. `switch_energy` is lost in every period."""

    switch_power: Watts = 0.0
    switch_energy: Joules = 0.0
    adc_power: Watts = 0.0


class Codesign(Section):
    """The values that `python -m training.codesign` combines. A size of 0 is the exact law."""

    switching_frequency: tuple[Hertz, ...] | None = Field(None, min_length=1)
    size: tuple[_LayerSize, ...] = Field((0, 2, 3), min_length=1)
    fraction_bits: tuple[Annotated[Count, Field(ge=1, le=15)], ...] = Field((3, 5, 8), min_length=1)
    children: tuple[Annotated[Count, Field(ge=2, le=16)], ...] = Field((2, 4), min_length=1)
    pipeline: tuple[Annotated[Count, Field(ge=1, le=4)], ...] = Field((1, 3), min_length=1)
    clock: tuple[Hertz, ...] = Field((10e6, 20e6, 50e6, 100e6, 150e6, 200e6, 300e6), min_length=1)
    bits: tuple[Annotated[Count, Field(ge=2, le=24)], ...] = Field((6, 8, 10, 12, 16), min_length=1)
    losses: Losses = Losses()
