"""A place for compiled code, where neither the install nor the home folder can be written."""

import os
import tempfile
from pathlib import Path


def find_cache() -> None:
    """Numba refuses to compile with nowhere to keep the result, and so does Zig."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if _can_write(home):
        return
    folder = _own_folder()
    os.environ.setdefault("ZIG_GLOBAL_CACHE_DIR", str(folder / "zig"))
    if not _can_write(Path(__file__).parents[1]):
        os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))


def _can_write(folder: Path) -> bool:
    there = next(place for place in (folder, *folder.absolute().parents) if os.path.exists(place))  # noqa: PTH110
    return there.is_dir() and os.access(there, os.W_OK)


def _own_folder() -> Path:
    """A cache is code, so it is reused only if nobody else can have written it."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"neural-empc-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if (found := folder.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="neural-empc-"))
