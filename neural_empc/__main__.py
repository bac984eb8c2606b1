"""From a DC-DC converter's circuit values to a certified integer predictive controller.

  neural-empc init [FILE.yaml]        write a commented spec to start from
  neural-empc train FILE.yaml         make, check and export its controller
  neural-empc train converter=NAME    the same for a preset: {converter}

  neural-empc data_gen ...            the exact law and the samples only
  neural-empc compress run=DIR ...    quantise a stored run again
  neural-empc export run=DIR ...      check a stored run again, and export it
  neural-empc evaluate DIR ...        compare runs, or overlay an oscilloscope's capture
  neural-empc codesign ...            explore the controller and its hardware together
  neural-empc tune ...                search for the MPC's weights
  neural-empc schema                  print the spec's JSON Schema, for an editor
  neural-empc --version

Each subcommand has --help, and takes what its `python -m` command does.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from conf.cli.command import run_command
from conf.errors import InputError, suggest
from conf.text import is_yaml_name

_MODULES = {
    "init": "neural_empc.starter",
    **dict.fromkeys(("train", "training", "run"), "training.__main__"),
    **dict.fromkeys(("data_gen", "data-gen"), "data_gen.__main__"),
    **{name: f"{name}.__main__" for name in ("compress", "export", "evaluate")},
    **{name: f"training.{name}" for name in ("codesign", "tune")},
}


def main() -> None:
    name, *rest = sys.argv[1:] or [""]
    if name not in _MODULES:
        run_command(_without_subcommand, __doc__)
    module = import_module(_MODULES[name])
    sys.argv[1:] = [f"spec={x}" if _is_spec(x) and name != "init" else x for x in rest]
    run_command(module.main, module.__doc__, needs_arguments=name != "init")


def _is_spec(word: str) -> bool:
    return is_yaml_name(word) and "=" not in word


def _without_subcommand(argv: Sequence[str]) -> bool:
    if argv[0] in ("--version", "-V"):
        print(f"neural-empc {version('neural-empc')}")
    elif argv[0] == "schema":
        from neural_empc.schema import schema_text

        print(schema_text(), end="")
    else:
        spec = _is_spec(argv[0]) or "=" in argv[0]
        remedy = (
            f"Write neural-empc train {argv[0]}."
            if spec
            else suggest(argv[0], [*_MODULES, "schema"])
        )
        raise InputError(argv[0], "not a subcommand", remedy)
    return True


if __name__ == "__main__":
    main()
