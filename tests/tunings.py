"""Pinned results of the loop's tuning, which is most of the time that posing a spec takes.

The everyday tests take the weights from `tunings.json`. Slow tests, and those marked `tunes`, run
the tuner. So does a spec that is not pinned yet, and `PIN_TUNINGS=1 make test` then adds it. After
a change to the tuner, delete the file first.
"""

import json
import os
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from filelock import FileLock

from conf.sections import Firmware, Mpc
from firmware.tuning.loop_design import tune_loop

FILE = Path(__file__).with_suffix(".json")
_IGNORED = {
    "name", "description", "scenarios", "samples", "network", "deploy", "tolerance", "bits",
    "seed", "form", "table_budget", "law_only", "time_limit", "hardware",
}  # fmt: skip


class Tunings:
    def __init__(self, lock):
        self.use_pinned, self._lock = True, FileLock(lock)
        self._pinned, self._tuned = _read(), {}

    def __call__(self, converter):
        spec = converter.spec
        settings = spec.model_dump_json(exclude=_IGNORED, exclude_defaults=True)
        given = " ".join(sorted(spec.firmware.model_fields_set))
        key = sha256((settings + given).encode()).hexdigest()[:12]
        found = self._pinned.get(key) if self.use_pinned else None
        found = found or self._tuned.get(key) or self._tune(converter, key)
        changed = {}
        for name, section in ("mpc", Mpc), ("firmware", Firmware):
            read = section.parse(found[name])
            changed[name] = getattr(spec, name).replace(
                **{k: getattr(read, k) for k in found[name]}
            )
        return replace(converter, spec=spec.replace(**changed))

    def _tune(self, converter, key):
        before, after = (x.spec.model_dump(mode="json") for x in (converter, tune_loop(converter)))
        self._tuned[key] = found = {
            name: {k: x for k, x in after[name].items() if x != before[name][k]}
            for name in ("mpc", "firmware")
        }
        if os.environ.get("PIN_TUNINGS") and self.use_pinned and found["mpc"]:
            with self._lock:
                rows = sorted((_read() | {key: found}).items())
                lines = (f"{json.dumps(k)}: {json.dumps(x)}" for k, x in rows)
                FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        return found


def _read():
    return json.loads(FILE.read_text()) if FILE.exists() else {}
