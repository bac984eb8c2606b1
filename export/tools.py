"""External programs: finding them, running them, and saying how to get one that is missing."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from conf.errors import EmpcError


class MissingToolError(EmpcError):
    """A check cannot be made on this machine. The text says how to change that."""


class ToolError(EmpcError):
    """A tool ran and failed."""


@dataclass(frozen=True)
class Tool:
    """`variable` is an environment variable that overrides the search for one of `programs`."""

    programs: tuple[str, ...]
    debian_package: str
    variable: str = ""

    def find(self) -> list[str]:
        """The command. Raises MissingToolError."""
        chosen = shlex.split(os.environ.get(self.variable, ""))
        for program, *flags in [chosen] if chosen else [[name] for name in self.programs]:
            if path := shutil.which(program):
                return [path, *flags]
        wanted = chosen[0] if chosen else self.programs[0]
        raise MissingToolError(f"{wanted} was not found (apt install {self.debian_package})")

    def run(self, arguments: Sequence[str], folder: Path, timeout: float = 600) -> str:
        """Run in `folder`, and return all that was printed. Raises ToolError on failure."""
        command = [*self.find(), *arguments]
        try:
            done = subprocess.run(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                timeout=timeout,
                check=False,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise ToolError(f"{self.programs[0]} did not finish: {error}") from None
        if done.returncode:
            raise ToolError(f"{self.programs[0]} failed: {done.stdout.strip()[-600:]}")
        return done.stdout


HOST_CC = Tool(("cc", "gcc", "clang"), "gcc", "CC")
STRICT_C = ("-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-pedantic")
