"""Pinned results of the loop's tuning, which is most of the time that posing a spec takes.

Tests take the weights, and the rivals' gains, from `tunings.json`. Those marked `tunes` run the
tuner, as do the commands that a test starts. So does a spec that is not pinned yet, and
`PIN_TUNINGS=1 make test test-slow` then adds it. After a change to the tuner, empty the file first.
"""

import json
import os
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import numpy as np
from filelock import FileLock

from conf.sections import Firmware, Mpc
from evaluate.loop.rivals import Rival
from firmware.tuning.loop_design import tune_loop

FILE = Path(__file__).with_suffix(".json")
_IGNORED = {
    "name", "description", "scenarios", "samples", "network", "deploy", "tolerance", "bits",
    "seed", "form", "table_budget", "law_only", "time_limit", "hardware",
}  # fmt: skip

_tune_rival = Rival.settings.func


class Tunings:
    def __init__(self, lock):
        self.use_pinned, self._lock = True, FileLock(lock)
        self._pinned, self._tuned = _read(), {}

    def __call__(self, converter):
        spec = converter.spec
        settings = spec.model_dump_json(exclude=_IGNORED, exclude_defaults=True)
        given = " ".join(sorted(spec.firmware.model_fields_set))
        found = self._found(settings + given, lambda: _changes(converter), lambda x: x["mpc"])
        changed = {}
        for name, section in ("mpc", Mpc), ("firmware", Firmware):
            read = section.parse(found[name])
            changed[name] = getattr(spec, name).replace(
                **{k: getattr(read, k) for k in found[name]}
            )
        return replace(converter, spec=spec.replace(**changed))

    def of_rival(self, rival):
        if rival.given:
            return rival.given.settings
        spec = rival.envelope.converter.spec
        settings = spec.model_dump_json(
            exclude=_IGNORED | {"mpc", "firmware"}, exclude_defaults=True
        )
        return np.array(self._found(rival.name + settings, lambda: _tune_rival(rival).tolist()))

    def _found(self, problem, tune, worth_pinning=bool):
        key = sha256(problem.encode()).hexdigest()[:12]
        if self.use_pinned and key in self._pinned:
            return self._pinned[key]
        found = self._tuned[key] = self._tuned.get(key) or tune()
        if os.environ.get("PIN_TUNINGS") and self.use_pinned and worth_pinning(found):
            with self._lock:
                rows = sorted((_read() | {key: found}).items())
                lines = (f"{json.dumps(k)}: {json.dumps(x)}" for k, x in rows)
                FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        return found


def _changes(converter):
    before, after = (x.spec.model_dump(mode="json") for x in (converter, tune_loop(converter)))
    return {
        name: {k: x for k, x in after[name].items() if x != before[name][k]}
        for name in ("mpc", "firmware")
    }


def _read():
    return json.loads(FILE.read_text()) if FILE.exists() else {}
