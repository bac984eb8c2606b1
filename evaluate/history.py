"""What training went through, kept for the report."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from conf.runs.folder import json_bytes, reading

HISTORY = "training.json"


@dataclass(frozen=True)
class SizeTrial:
    """What training reached at one layer size.

    `error` is the worst error before quantisation or, with `direct`, the mean regret. `curve` is
    the lowest RMS training error of any start, step by step. It is empty if nothing was fitted.
    """

    size: int
    error: float
    curve: list[float]


@dataclass(frozen=True)
class History:
    sizes: tuple[SizeTrial, ...] = ()

    def files(self) -> dict[str, bytes]:
        return {HISTORY: json_bytes(asdict(self))} if self.sizes else {}

    @classmethod
    def load(cls, folder: Path) -> "History":
        """Empty if the run trained nothing."""
        if not (folder / HISTORY).exists():
            return cls()
        with reading(folder / HISTORY) as file:
            return cls(tuple(SizeTrial(**trial) for trial in json.loads(file.read_text())["sizes"]))
