"""The folder that a run ends in.

Results are written to a draft and published together. Publishing never deletes: files of an earlier
result move to `earlier/`, and a file that no run wrote is never touched. The draft becomes binding
with one rename; if the process dies after that, whoever opens the folder next finishes the moves.
"""

import contextlib
import io
import json
import os
import shutil
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from filelock import FileLock, Timeout

from conf.errors import InputError

Arrays = Mapping[str, np.ndarray]

CONFIG, SUMMARY = "config.yaml", "summary.json"
GENERATOR = "neural-empc"
_BOOKKEEPING = ".neural-empc"


def default_folder(name: str) -> Path:
    """A new, empty `outputs/NAME/TIMESTAMP`."""
    with _writing(Path("outputs", name), "out"):
        return _new_dated_folder(Path("outputs", name))


def write_new(folder: Path, name: str, content: bytes) -> Path:
    """Write a file, under a numbered name if its own is taken."""
    with _writing(folder, "out"):
        folder.mkdir(parents=True, exist_ok=True)
        file, copies = folder / name, 1
        while True:
            with contextlib.suppress(FileExistsError):
                create(file, content)
                return file
            copies += 1
            file = (folder / name).with_stem(f"{Path(name).stem}_{copies}")


def create(file: Path, content: bytes) -> None:
    """Write a file that does not exist yet: whole, or on a full disk not at all."""
    stream = file.open("xb")
    try:
        with stream:
            stream.write(content)
    except OSError:
        file.unlink()
        raise


def copy_name(network_file: str) -> str:
    """What a run calls its copy of the user's network."""
    return "your_network.npz" if network_file.lower().endswith(".npz") else "your_network.onnx"


def no_run(path: Path) -> InputError:
    remedy = "Name the folder that `python -m training` printed."
    return InputError("run", f"{path} holds no run: it has no {CONFIG}", remedy)


def pack(arrays: Arrays) -> bytes:
    """An npz file that depends on the arrays alone, not on the time of writing."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            content = io.BytesIO()
            np.save(content, array, allow_pickle=False)
            member = zipfile.ZipInfo(f"{name}.npy")
            archive.writestr(member, content.getvalue(), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def json_bytes(content: Any) -> bytes:
    """A JSON file. A NaN or an infinity raises ValueError rather than reach it."""
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()


class RunFolder:
    """A run's folder, held by this process alone. Get one from `RunFolder.open`."""

    def __init__(self, path: Path, field: str) -> None:
        self.path, self._field = path, field
        self._books = path / _BOOKKEEPING
        self._provisional: dict[str, bytes] = {}

    @classmethod
    @contextlib.contextmanager
    def open(cls, path: Path, field: str = "out") -> Iterator["RunFolder"]:
        """Create and lock the folder, which the user named with the option `field`."""
        folder = cls(path, field)
        lock = FileLock(folder._books / "lock", timeout=0)
        with _writing(path, field):
            folder._books.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                remedy = "Wait for it to end, or choose another folder."
                raise InputError(field, f"another run is writing to {path}", remedy) from None
        try:
            with _writing(path, field):
                folder._finish_publishing()
            yield folder
        finally:
            lock.release()

    @classmethod
    def reopen(cls, path: Path) -> contextlib.AbstractContextManager["RunFolder"]:
        """`open` for a folder that must already hold a run."""
        if not (path / _BOOKKEEPING).is_dir() and not (path / CONFIG).is_file():
            raise no_run(path)
        return cls.open(path, "run")

    def reserve(self, names: Iterable[str]) -> None:
        """Refuse if writing one of these files would replace something that no run wrote."""
        ours = self._ours()
        for name in names:
            file = self.path / name
            taken = os.path.lexists(file) and name not in ours
            if taken or (os.path.lexists(file.parent) and not file.parent.is_dir()):
                problem = f"{file if taken else file.parent} exists and was not written by a run"
                raise InputError(self._field, problem, "Move it, or choose another folder.")

    def publish(self, files: Mapping[str, bytes], *, provisional: bool = False) -> None:
        """Make `files` the folder's result.

        `provisional` ones are not kept in `earlier/` when this same run publishes again.
        """
        self.reserve(files)
        draft, earlier = self._books / "draft", self._ours()
        kept = {name for name in files if _holds(self.path / name, files[name])}
        new = set(files) - kept
        with _writing(self.path, self._field), _drafting(draft):
            for name in new:
                _write(draft / "new" / name, files[name])
            leaving = sorted(name for name in earlier - kept if (self.path / name).exists())
            dropped = [x for x in leaving if _holds(self.path / x, self._provisional.get(x))]
            retired = [name for name in leaving if name not in dropped]
            _write(draft / "files.json", json_bytes(sorted(kept | new)))
            archive = _dated_name(self.path / "earlier") if retired else ""
            plan = {"retire": retired, "drop": dropped, "archive": archive}
            _write(draft / "plan.json", json_bytes(plan))
            draft.rename(self._books / "binding")
            self._finish_publishing()
        own = new | self._provisional.keys()
        self._provisional = {name: files[name] for name in own & files.keys() if provisional}

    @property
    def has_provisional_result(self) -> bool:
        return bool(self._provisional)

    def _ours(self) -> set[str]:
        """The files that runs wrote. A copy made without hidden files still has its summary."""
        if (self._books / "files.json").exists():
            return _listed(self._books / "files.json")
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads((self.path / SUMMARY).read_text())
            if summary["generator"] == GENERATOR:
                return _inside([SUMMARY, *summary["files"]])
        return set()

    def _finish_publishing(self) -> None:
        """Carry out a binding draft. Every step can be repeated after a crash."""
        binding = self._books / "binding"
        if (binding / "plan.json").exists():
            # The summary leaves first and arrives last: a folder that has one is whole.
            plan = json.loads((binding / "plan.json").read_text())
            archive = self.path / "earlier" / plan["archive"]
            leaving = [*plan["retire"], *_inside(plan.get("drop", []))]
            for name in sorted(leaving, key=lambda name: name != SUMMARY):
                if name not in plan["retire"]:
                    (self.path / name).unlink(missing_ok=True)
                elif not (archive / name).exists():
                    _move(self.path / name, archive / name)
            (binding / "plan.json").unlink()
            for parent in {Path(name).parent for name in leaving} - {Path()}:
                with contextlib.suppress(OSError):
                    (self.path / parent).rmdir()
        if (binding / "files.json").exists():
            for name in sorted(_listed(binding / "files.json"), key=lambda name: name == SUMMARY):
                _move(binding / "new" / name, self.path / name)
            _move(binding / "files.json", self._books / "files.json")
        shutil.rmtree(binding, ignore_errors=True)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[Path]:
    """Blame any failure to make sense of a stored file on that file."""
    try:
        yield path
    except (
        OSError,
        EOFError,
        ValueError,
        LookupError,
        TypeError,
        OverflowError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        problem = f"{path} is {'damaged' if path.exists() else 'missing'} ({error})"
        raise InputError("run", problem, "Restore it, or run `python -m training` again.") from None


def unpack(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an npz file, all of them finite."""
    with path.open("rb") as file:
        return finite_arrays(file)


def finite_arrays(file: BinaryIO) -> dict[str, np.ndarray]:
    with np.load(file, allow_pickle=False) as archive:
        arrays = dict(archive)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("it holds a NaN or an infinity")
    return arrays


@contextlib.contextmanager
def _writing(path: Path, field: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        problem = f"cannot write to {path}: {error.strerror}"
        remedy = "Choose a writable folder, with room, as out=DIR."
        raise InputError(field, problem, remedy) from None


@contextlib.contextmanager
def _drafting(draft: Path) -> Iterator[None]:
    """An empty draft. Unless it has become binding, nothing is left of it afterwards."""
    shutil.rmtree(draft, ignore_errors=True)
    try:
        draft.mkdir()
        yield
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _new_dated_folder(parent: Path) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    while True:
        with contextlib.suppress(FileExistsError):
            (folder := parent / _dated_name(parent)).mkdir()
            return folder


def _dated_name(parent: Path) -> str:
    """One that is not taken there."""
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    names = (stamp if copy == 1 else f"{stamp}_{copy}" for copy in count(1))
    return next(name for name in names if not os.path.lexists(parent / name))


def _listed(manifest: Path) -> set[str]:
    with reading(manifest):
        return _inside(json.loads(manifest.read_text()))


def _inside(names: Iterable[str]) -> set[str]:
    return {name for name in names if not Path(name).is_absolute() and ".." not in Path(name).parts}


def _holds(file: Path, content: bytes | None) -> bool:
    return file.is_file() and file.read_bytes() == content


def _write(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def _move(source: Path, destination: Path) -> None:
    if source.exists():
        destination.parent.mkdir(parents=True, exist_ok=True)
        source.replace(destination)
