import errno
import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from conf.errors import InputError
from conf.runs.folder import RunFolder, default_folder, json_bytes, pack, reading, unpack

OLD = {"summary.json": b"old", "export/a.h": b"old a", "export/gone.h": b"gone", "same": b"same"}
NEW = {"summary.json": b"new", "export/a.h": b"new a", "same": b"same"}


def publish(path, files):
    with RunFolder.open(path) as folder:
        folder.publish(files)


def visible(path):
    files = {file.relative_to(path).as_posix(): file for file in path.rglob("*") if file.is_file()}
    return {n: f.read_bytes() for n, f in files.items() if not n.startswith((".", "earlier"))}


def test_a_new_result_keeps_the_users_files_and_archives_the_old_one(tmp_path):
    publish(tmp_path, OLD)
    (tmp_path / "export/notes.txt").write_bytes(b"mine")
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"export/notes.txt": b"mine"}
    (archive,) = (tmp_path / "earlier").iterdir()
    assert visible(archive) | {"same": b"same"} == OLD


@pytest.mark.parametrize("name", ["summary.json", "export"])
def test_a_file_that_no_run_wrote_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(InputError, match=f"{name} exists and was not written by a run"):
        publish(tmp_path, NEW)
    assert visible(tmp_path) == {name: b"mine"}


def test_dying_at_any_step_leaves_one_whole_result(tmp_path, monkeypatch):
    outcomes = []
    for fatal in itertools.count():
        path, steps = tmp_path / str(fatal), itertools.count()
        publish(path, OLD)
        with monkeypatch.context() as patch:
            for method in ("replace", "rename", "unlink", "mkdir"):
                real = getattr(Path, method)

                def dying(*args, _real=real, _steps=steps, _at=fatal, **kwargs):
                    if next(_steps) == _at:
                        raise KeyboardInterrupt
                    return _real(*args, **kwargs)

                patch.setattr(Path, method, dying)
            try:
                publish(path, NEW)
                break
            except KeyboardInterrupt:
                pass
        assert visible(path) in (OLD, NEW) or "summary.json" not in visible(path)
        with RunFolder.open(path):
            outcomes.append(visible(path))
    assert all(outcome in (OLD, NEW) for outcome in outcomes)
    assert OLD in outcomes
    assert NEW in outcomes


def test_two_runs_cannot_share_a_folder(tmp_path, monkeypatch):
    with RunFolder.open(tmp_path), pytest.raises(InputError, match="another run is writing"):
        publish(tmp_path, NEW)
    monkeypatch.chdir(tmp_path)
    assert len({default_folder("x") for _ in range(5)}) == 5


def test_a_folder_that_cannot_be_written_is_refused(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="out: cannot write to"):
        publish(tmp_path / "file" / "below", NEW)

    def read_only(*args, **kwargs):  # permission bits do not stop root, who runs CI
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "mkdir", read_only)
    with pytest.raises(InputError, match=r"Permission denied\. Choose a writable folder"):
        publish(tmp_path, NEW)


def test_a_copy_without_hidden_files_is_still_a_run(tmp_path):
    summary = json_bytes({"generator": "neural-empc", "files": ["export/a.h", "../outside"]})
    publish(tmp_path / "run", {"summary.json": summary, "export/a.h": b"old"})
    (tmp_path / "outside").write_bytes(b"mine")
    shutil.rmtree(tmp_path / "run/.neural-empc")
    publish(tmp_path / "run", NEW)
    assert visible(tmp_path / "run") == NEW
    assert (tmp_path / "outside").exists()


@pytest.mark.parametrize("content", [b"", b"PK junk", pack({"x": np.array([np.nan])})])
def test_a_damaged_file_is_named(tmp_path, content):
    (tmp_path / "x.npz").write_bytes(content)
    with pytest.raises(InputError, match=r"x\.npz is damaged"), reading(tmp_path / "x.npz") as file:
        unpack(file)


def test_a_provisional_result_is_replaced_and_nothing_else_is_lost(tmp_path):
    with RunFolder.open(tmp_path) as folder:
        folder.publish({"same": b"old", "law": b"old"})
    with RunFolder.open(tmp_path) as folder:
        folder.publish({"same": b"old", "law": b"1", "notes": b"1", "gone": b"1"}, provisional=True)
        (tmp_path / "notes").write_bytes(b"edited")
        folder.publish({"same": b"2", "law": b"2", "notes": b"2"})
    earlier = {(file.name, file.read_bytes()) for file in tmp_path.glob("earlier/*/*")}
    assert earlier == {("law", b"old"), ("same", b"old"), ("notes", b"edited")}
    assert ((tmp_path / "law").read_bytes(), (tmp_path / "gone").exists()) == (b"2", False)


@pytest.mark.parametrize("room", [0, 1, 2, 3])
def test_a_full_disk_leaves_no_draft_and_the_old_result_whole(tmp_path, monkeypatch, room):
    publish(tmp_path, {"summary.json": b"old"})
    before, writes = sorted(tmp_path.rglob("*")), itertools.count()

    def filling(_):
        if next(writes) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(InputError, match="No space left"):
        publish(tmp_path, {"summary.json": b"new", "export/law.h": b"new"})
    assert sorted(tmp_path.rglob("*")) == before
    assert (tmp_path / "summary.json").read_bytes() == b"old"
