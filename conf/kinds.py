"""The one place that chooses the kind of controller."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from conf.spec import Spec

KINDS = "direct", "one_step", "preview"
"""Each is chosen by the spec's section of that name. With none, the kind is `linear`."""


def kind_name(spec: Spec) -> str:
    return next((kind for kind in KINDS if getattr(spec, kind)), "linear")


def kind_in(package: str, spec: Spec) -> Any:
    """The `Kind` of a stage's module for this spec, or of its `linear` if it differs in nothing."""
    name = kind_name(spec)
    return import_module(f"{package}.{name if find_spec(f'{package}.{name}') else 'linear'}").Kind()
