"""A check, and what kind of evidence stands behind it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from conf.causes import Cause

Basis = Literal["certified", "computed", "sampled", "executed", "simulated", "estimated"]
"""Only `certified` is a proof. `computed` is a deterministic check in floating point."""


@dataclass(frozen=True)
class Check:
    """`passed` is None if the check could not be made, and `detail` then says how to enable it.

    It is also None if there is nothing to check in this design: then `applies` is False.
    The `detail` of a certified check states its scope, as it is printed on its own.
    """

    name: str
    passed: bool | None
    basis: Basis
    detail: str
    applies: bool = True
    machinery: bool = False
    """Whether it checks the pipeline's own work, and so says nothing new while it passes."""
    cause: Cause | None = None
    """Kept only if it failed. One that names none is a fault of the pipeline's own work."""

    def __post_init__(self) -> None:
        if not self.applies:
            object.__setattr__(self, "passed", None)
        elif self.passed is not None:
            object.__setattr__(self, "passed", bool(self.passed))
        cause = Cause(self.cause or Cause.MACHINERY) if self.passed is False else None
        object.__setattr__(self, "cause", cause)

    @property
    def verdict(self) -> str:
        if not self.applies:
            return "does not apply"
        return {True: "pass", False: "FAIL", None: "not checked"}[self.passed]


def folded(checks: Iterable[Check]) -> list[Check]:
    """The checks, with those of the machinery that passed as one."""
    checks = list(checks)
    sound = [check for check in checks if check.machinery and check.passed]
    detail = f"{len(sound)} checks of the solvers, the proofs and the exported files"
    whole = [Check("Our own machinery", True, "computed", detail, machinery=True)] * bool(sound)
    return [check for check in checks if check not in sound] + whole


def failures(checks: Iterable[Check]) -> list[Check]:
    return [check for check in checks if check.passed is False]
