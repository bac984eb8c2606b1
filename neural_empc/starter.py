"""Write a commented spec to start from, and beside it the schema that an editor checks it with.

neural-empc init [FILE.yaml]        the default is converter.yaml. No file is ever replaced
"""

import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from conf.errors import InputError
from conf.text import is_yaml_name

_HERE = Path(__file__).parent
SCHEMA = "spec.schema.json"


def main(argv: Sequence[str]) -> bool:
    path = Path(argv[0].removeprefix("spec=").removeprefix("out=") if argv else "converter.yaml")
    if len(argv) > 1 or str(path).startswith("-") or "=" in path.name or not path.name:
        raise InputError("init", "it takes one file's name", "Write neural-empc init my_buck.yaml.")
    if not is_yaml_name(path):
        path = path.with_name(f"{path.name}.yaml")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _copy("starter.yaml", path)
        with suppress(FileExistsError):
            _copy(SCHEMA, path.with_name(SCHEMA))
    except OSError as error:
        problem = (
            "it exists already" if path.exists() else f"it cannot be written: {error.strerror}"
        )
        raise InputError(str(path), problem, "Give another name.") from None
    print(f"Wrote {path}. Put your converter's values in it, then run:\n")
    print(f"  neural-empc train {shlex.quote(path.as_posix())}")
    return True


def _copy(name: str, path: Path) -> None:
    from conf.runs.folder import create

    create(path, (_HERE / name).read_bytes())
