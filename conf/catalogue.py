"""The shipped presets and boards. Listing them needs nothing but the standard library."""

from pathlib import Path


def shipped(group: str) -> list[str]:
    """The names in a Hydra config group: `converter` or `target`."""
    return sorted(path.stem for path in (Path(__file__).parent / group).glob("*.yaml"))
