"""External programs: finding them, running them, and saying how to get one that is missing."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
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
    module: tuple[str, ...] = ()
    """A Python module with its arguments, which stands in where there is no such program."""

    def find(self) -> list[str]:
        """The command. Raises MissingToolError."""
        chosen = _words(os.environ.get(self.variable, ""))
        for program, *flags in [chosen] if chosen else [[name] for name in self.programs]:
            if path := shutil.which(program):
                return [path, *flags]
        if not chosen and self.module and find_spec(self.module[0]):
            return [sys.executable, "-m", *self.module]
        wanted = chosen[0] if chosen else self.programs[0]
        advice = how_to_install(self.debian_package)
        advice += ', or pip install "neural-empc[compiler]"' * bool(self.module and not chosen)
        raise MissingToolError(f"{wanted} was not found ({advice})")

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


def how_to_install(debian_package: str) -> str:
    """In the terms of this system."""
    if sys.platform in ("win32", "darwin"):
        mac, windows = _ELSEWHERE.get(debian_package, _FPGA_SUITE)
        return windows if sys.platform == "win32" else mac
    return f"apt install {debian_package}"


def _words(command: str) -> list[str]:
    """On Windows a backslash is part of a path. A whole program's path may have spaces in it."""
    if command and shutil.which(command):
        return [command]
    if sys.platform == "win32" or re.match(r"\"?[A-Za-z]:\\", command):
        return [word.strip('"') for word in shlex.split(command, posix=False)]
    return shlex.split(command)


def shared_library() -> list[str]:
    """The compiler's flags for one."""
    return ["-shared"] if sys.platform == "win32" else ["-shared", "-fPIC"]


_FPGA_SUITE = ("install the OSS CAD Suite",) * 2
_ELSEWHERE = {
    "gcc": ("xcode-select --install", "install MSYS2's gcc"),
    "gcc-arm-none-eabi": ("brew install --cask gcc-arm-embedded", "install Arm's GNU toolchain"),
    "iverilog": ("brew install icarus-verilog", "install the OSS CAD Suite"),
}
"""For each Debian package, the advice on macOS and on Windows."""

HOST_CC = Tool(("cc", "gcc", "clang"), "gcc", "CC", ("ziglang", "cc"))
STRICT_C = ("-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-pedantic")
