"""Reference preview is also measured with the preview withheld."""

from conf.sections import Preview
from evaluate.kinds import linear
from plant.converter import Converter


class Kind(linear.Kind):
    minimises_weights = False

    def responses(self, converter: Converter) -> dict[str, bool]:
        withheld = {"without preview": False} if converter.kind.steps_ahead(converter.spec) else {}
        return super().responses(converter) | withheld

    def cost(self, converter: Converter) -> dict[str, str]:
        preview = converter.spec.preview or Preview()
        return {
            "Preview": f"{preview.steps} steps; the limits bind on {converter.spec.mpc.horizon}",
            "Weights on state changes": linear.matrix_text([preview.state_weights or ()]),
            "Weight on input changes": linear.matrix_text(preview.input_weight or ()),
        }
