"""Everything that the exported files are made from."""

from dataclasses import dataclass, field
from hashlib import sha256

from compress.integer_law import IntegerLaw
from conf.runs.stored_spec import spec_bytes
from conf.settled import SettledSpec
from export.current import release
from firmware.ir.program import Program

FOLDER = "export"


@dataclass(frozen=True, eq=False)
class NetworkWeights:
    """A trained network's own integers, and sentences that say what it is and how good."""

    law: IntegerLaw
    about: str


@dataclass(frozen=True, eq=False)
class Shipment:
    """`claims` are what the checks established. `failures` name the checks that were overridden."""

    spec: SettledSpec
    law: IntegerLaw
    step: Program | None = None
    """The firmware around the law. Without it, the header holds the static law alone."""
    claims: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()
    weights: NetworkWeights | None = None

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def release(self) -> str:
        return release()

    @property
    def spec_hash(self) -> str:
        return sha256(spec_bytes(self.spec)).hexdigest()

    @property
    def warning(self) -> str:
        """The line that heads every file of a forced export. Otherwise empty."""
        if not self.failures:
            return ""
        failed = "; ".join(self.failures)
        return f"WARNING: FAILED CHECKS, exported with force=true. Failed: {failed}."


@dataclass(frozen=True, eq=False)
class WholeShipment(Shipment):
    """One with the step."""

    step: Program = field()
