"""Hydra's flags and spellings, as our own arguments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from conf.errors import InputError

_FOLDERS = "hydra.run.dir", "hydra.sweep.dir"
_VALUED = {"--cfg": "--cfg", "-c": "--cfg", "--config-dir": "--config-dir", "-cd": "--config-dir"}

_EQUIVALENTS = {
    ("--config-name", "-cn"): "Write spec=FILE.yaml, or converter=NAME for a preset.",
    ("--config-path", "-cp"): "Write --config-dir DIR, which holds converter/ and target/.",
    ("--info", "-i", "--package", "-p"): "--cfg job prints the spec.",
    ("--hydra-help",): "See --help.",
    ("--version",): "Run neural-empc --version.",
    ("--run", "-r"): "A single run is the default, so leave it out.",
    ("--multirun", "-m"): "Only python -m training sweeps.",
    ("--resolve",): "Give it with --cfg job.",
    (
        "--shell-completion",
        "-sc",
    ): "neural-empc init writes a schema, from which editors complete keys.",
    ("--experimental-rerun",): "Repeat a run with spec=DIR/config.yaml.",
    ("hydra.mode",): "Write --multirun for a sweep.",
    ("hydra.job.name",): "Write name=NAME.",
}


@dataclass
class Translated:
    """`show` is set by --cfg job."""

    words: list[str] = field(default_factory=list)
    show: bool = False


def translate(argv: Sequence[str]) -> Translated:
    found, folders = Translated(), []
    for key, equals, value in _split(argv):
        if key == "--cfg":
            if value not in ("job", "all"):
                raise InputError("--cfg", f"got {value!r}", "Write --cfg job.")
            found.show = True
        elif key == "--config-dir":
            if not (value and Path(value).is_dir()):
                raise InputError(key, f"{value!r} is no folder", "Name one that holds converter/.")
            folders.append(Path(value))
        elif key == "--resolve" and any(word.partition("=")[0] in ("--cfg", "-c") for word in argv):
            pass  # nothing is interpolated
        elif key.lstrip("+") in _FOLDERS:
            if "${" in value:
                remedy = "Write a plain path. With none, the folder is outputs/NAME/TIMESTAMP."
                raise InputError(key, "nothing is interpolated", remedy)
            quoted = len(value) > 1 and value[0] == value[-1] in "'\""
            found.words.append(f"out={value[1:-1] if quoted else value}")
        elif key.startswith("~") and key[1:2].isalpha() and "/" not in key:
            found.words.append(f"{key[1:]}=null")
        else:
            found.words.append(key + equals + value)
    found.words = [_from_folders(word, folders) for word in found.words]
    return found


def equivalent(argument: str) -> str | None:
    """What to write in place of one of Hydra's own arguments. None if it is no such thing."""
    key = argument.partition("=")[0].lstrip("+")
    if key.startswith(("hydra/launcher", "hydra.launcher", "hydra/sweeper")):
        return "Give it with --multirun."
    other = "A run has no other setting of Hydra's: out=DIR names its folder."
    remedies = (remedy for keys, remedy in _EQUIVALENTS.items() if key in keys)
    return next(remedies, other if key.startswith(("hydra.", "hydra/")) else None)


def _split(argv: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """A flag's value may be the next word."""
    words = iter(argv)
    for word in words:
        key, equals, value = word.partition("=")
        if key in _VALUED:
            yield _VALUED[key], "=", value if equals else next(words, "")
        else:
            yield key, equals, value


def _from_folders(word: str, folders: Sequence[Path]) -> str:
    """A user's converter or board wins over a shipped one of that name."""
    group, _, text = word.lstrip("+").partition("=")
    if group not in ("converter", "target"):
        return word
    files = [
        next((x for f in folders for x in _files(f / group, name) if x.is_file()), None)
        for name in text.split(",")
    ]
    paths = [str(file) for file in files if file]
    if len(paths) < len(files):
        return word
    listed = paths[0] if len(paths) == 1 else ",".join(f"'{path}'" for path in paths)
    return f"{'spec' if group == 'converter' else group}={listed}"


def _files(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}{suffix}" for suffix in (".yaml", ".yml")]
