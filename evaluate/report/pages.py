"""What all pages share: the template environment, and figures as embedded images."""

import base64
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import matplotlib as mpl
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogFormatter

from conf.execution.worker import side_by_side
from conf.quantities import format_quantity

INK, ACCENT, LIMIT = "#1c2733", "#0b63ce", "#c62828"
SERIES = (ACCENT, "#111111", "#e08a00", "#2e8b57", "#8a8f98", "#8e44ad")

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#7b8794",
    "axes.labelcolor": INK,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "text.parse_math": False,  # users' names stay text
}


class Gallery:
    """Figures that are ordered one by one, and then drawn side by side."""

    @dataclass
    class Picture:
        draw: Callable[[], str]
        url: str = ""

        def __str__(self) -> str:
            return self.url

    def __init__(self) -> None:
        self._pictures: list[Gallery.Picture] = []

    def order(self, draw: Callable[..., str], *arguments: Any) -> Picture:
        self._pictures.append(self.Picture(partial(draw, *arguments)))
        return self._pictures[-1]

    def draw(self) -> None:
        urls = side_by_side([picture.draw for picture in self._pictures])
        for picture, url in zip(self._pictures, urls, strict=True):
            picture.url = url


def render_page(template: str, **context: Any) -> str:
    """Fill a template. All text is escaped."""
    return _environment().get_template(template).render(context)


@contextmanager
def figure(height: float) -> Iterator[Figure]:
    """A page-wide figure, to be drawn and embedded inside the block."""
    with mpl.rc_context(_STYLE):
        yield Figure(figsize=(9.6, height), dpi=130, layout="constrained")


def embedded(drawn: Figure) -> str:
    """The figure as a data URL."""
    for axis in (axis for axes in drawn.axes for axis in (axes.xaxis, axes.yaxis)):
        # The default labels of a logarithmic axis are in the markup that the style turns off.
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_major_formatter("{x:g}")
        if isinstance(axis.get_minor_formatter(), LogFormatter):
            axis.set_minor_formatter(LogFormatter())
    image = io.BytesIO()
    # Unlike `savefig`, this draws only once.
    FigureCanvasAgg(drawn).print_png(image, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def label(axis: Axis, name: str, unit: str) -> None:
    axis.set_label_text(name)
    if unit:
        axis.set_major_formatter(EngFormatter(unit))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("evaluate.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["quantity"] = format_quantity
    return environment
