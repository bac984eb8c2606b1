"""Reference preview: the law takes coming samples of the reference."""

from conf.spec import Spec
from plant.kinds import linear


class Kind(linear.Kind):
    can_blend = False

    def steps_ahead(self, spec: Spec) -> int:
        return spec.preview.steps if spec.preview else 0
