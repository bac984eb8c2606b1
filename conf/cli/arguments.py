"""A command's `key=value` arguments, in Hydra's spelling."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from conf.cli.hydra_habits import equivalent
from conf.errors import InputError, suggest
from conf.loading import load_spec
from conf.spec import Spec
from conf.text import is_yaml_name
from conf.yaml_text import parse_yaml

REQUANTISING = ("sensing", "bits", "fraction_bits", "form", "table_budget", "deploy", "tolerance")
REEXPORTING = (
    "target",
    "name",
    "description",
    "pwm",
    "firmware",
    "hardware",
    "scenarios",
    "compensator",
    "monte_carlo",
    "acceptance",
    "law_only",
    "time_limit",
)
"""What `python -m compress` and `python -m export` may change: none of it touches the teacher."""

_COMMAND_OPTIONS = ("converter", "spec", "run", "out", "force")


@dataclass(frozen=True)
class Arguments:
    """`options` steer the command, `overrides` change the spec, and `words` have no key."""

    options: dict[str, str]
    overrides: dict[str, Any]
    words: list[str]

    @classmethod
    def parse(
        cls,
        argv: Sequence[str],
        *,
        options: Sequence[str],
        settings: Sequence[str] = tuple(Spec.model_fields),
        words: bool = False,
    ) -> "Arguments":
        """Split `argv`, accepting the given options and top-level settings of the spec."""
        parsed = cls({}, {}, [])
        for argument in argv:
            key, equals, value = argument.partition("=")
            if words and not argument.startswith("-") and (not equals or Path(argument).is_dir()):
                parsed.words.append(argument)
                continue
            if remedy := equivalent(argument):
                raise InputError(key, "that is not one of this command's options", remedy)
            if "spec" in options and not equals and is_yaml_name(argument):
                raise InputError(argument, "not an option", f"Write spec={argument}.")
            if not equals or key.startswith("-"):
                remedy = "Write each argument as key=value, in quotes if it has spaces; see --help."
                raise InputError(argument, "not an option", remedy)
            key = key.lstrip("+").removeprefix("converter.")
            section = key.split(".")[0]
            if key in parsed.options or key in parsed.overrides:
                raise InputError(key, "given twice", "Keep one of the two.")
            if key in options:
                parsed.options[key] = value
            elif section in settings:
                parsed.overrides[key] = _value(value, key)
            elif section in Spec.model_fields or section in _COMMAND_OPTIONS:
                remedy = f"It takes: {', '.join([*options, *settings])}."
                raise InputError(key, "this command cannot change that", remedy)
            else:
                raise InputError(key, "unknown setting", suggest(section, [*options, *settings]))
        return parsed

    def spec(self) -> Spec:
        """The spec that `converter=` or `spec=` selects, with the overrides applied."""
        return load_spec(self.source(), self.overrides)

    def source(self) -> Path | str:
        preset, file = self.options.get("converter"), self.path("spec")
        if preset is not None and file is not None:
            raise InputError("spec", "given together with converter", "Keep one of the two.")
        source = file or preset
        if source is None:
            remedy = "Write converter=buck_stm32 for a preset, or spec=FILE.yaml for your own."
            raise InputError("converter", "missing", remedy)
        return source

    def path(self, key: str) -> Path | None:
        """An option that names a file or folder."""
        if self.options.get(key) == "":
            raise InputError(key, "the path is empty", f"Write {key}=PATH.")
        return Path(self.options[key]).expanduser() if key in self.options else None

    def stored_run(self) -> Path:
        """The folder that `run=` names."""
        if (path := self.path("run")) is None:
            raise InputError("run", "missing", "Write run=DIR, the folder of an earlier run.")
        return path

    def flag(self, key: str) -> bool:
        """An option that is true or false, and false if left out."""
        value = self.options.get(key, "false").lower()
        if value not in ("true", "false"):
            raise InputError(key, f"got {value!r}", f"Write {key}=true or {key}=false.")
        return value == "true"


def _value(text: str, key: str) -> Any:
    structured = text.startswith(("[", "{", "'", '"')) or text == "null"
    return parse_yaml(text, key) if structured else text
