"""Keeps a user's own files from being taken for our packages, whose names are common ones.

`python -m` puts the working folder first on the path. Our commands import nothing from there, so
each package imports this module before any other of ours.
"""

import sys
from importlib.machinery import PathFinder
from pathlib import Path

PACKAGES = ("conf", "plant", "data_gen", "compress", "firmware", "export", "evaluate", "training")

_ROOT = Path(__file__).parent.resolve()


def explain_shadows() -> None:
    """Raises ImportError if a file or folder of the user's is imported in place of ours."""
    found = (PathFinder.find_spec(name) for name in PACKAGES)
    places = (Path(x.origin or next(iter(x.submodule_search_locations or ()))) for x in found if x)
    if theirs := [str(place) for place in places if _ROOT not in place.resolve().parents[:2]]:
        raise ImportError(
            f"{', '.join(theirs)} hides a package of neural-empc that has the same name. "
            "Rename it, or use the neural-empc command."
        ) from None


def _runs_our_command() -> bool:
    options = sys.orig_argv[: len(sys.orig_argv) - len(sys.argv) + 1]
    module = options[-1].removeprefix("-m").partition(".")[0] if options else ""
    return sys.argv[:1] == ["-m"] and module in (*PACKAGES, "neural_empc")


if _runs_our_command() and Path(sys.path[0]).resolve() == Path.cwd().resolve() != _ROOT:
    del sys.path[0]
