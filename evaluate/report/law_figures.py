"""Pictures of the static law: its partition, and the map of its error."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.image import AxesImage

from compress.tables.cells import unrounded_law
from compress.tables.table_law import TableLaw
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.pwa import PwaLaw
from data_gen.teacher import Teacher
from evaluate.evidence import Evidence
from evaluate.proofs.worst_error import errors_at
from evaluate.report.pages import ACCENT, LIMIT, embedded, figure, label
from plant.converter import Converter

_GRID = 110
_MOST_SLICES = 3
_PALE = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.62, 128)))


@dataclass(frozen=True, eq=False)
class Slice:
    """The plane of two parameters through a scaled point."""

    axes: tuple[int, int]
    through: np.ndarray

    @property
    def lift(self) -> np.ndarray:
        """From [the two parameters, 1] to [all of them, 1]."""
        matrix = np.eye(len(self.through) + 1)[:, [*self.axes, -1]]
        matrix[:-1, -1] = np.where(np.isin(range(len(self.through)), self.axes), 0, self.through)
        return matrix

    @property
    def slab(self) -> Polyhedron:
        """The plane, thickened just enough to have an interior."""
        reach = np.where(np.isin(range(len(self.through)), self.axes), 2, 1e-6)
        return Polyhedron.box(self.through - reach, self.through + reach)

    def grid(self) -> np.ndarray:
        ticks = np.linspace(-1, 1, _GRID)
        plane = np.stack([*np.meshgrid(ticks, ticks), np.ones((_GRID, _GRID))], axis=-1)
        return plane.reshape(-1, 3) @ self.lift[:-1].T

    def caption(self, exact_mpc: ExactMpc) -> str:
        parameters = exact_mpc.teacher.parameters
        held = [k for k in range(len(parameters)) if k not in self.axes]
        others = parameters.only(*(parameters.names[k] for k in held))
        values = parameters.physical(self.through)[held]
        return f"Slice at {others.describe(values)}." if held else ""


def slices(converter: Converter, through: np.ndarray) -> list[Slice]:
    """The output against the other parameters, the current that feeds it first."""
    output, count = converter.output, len(through)
    others = sorted(set(range(count)) - {output}, key=lambda k: (k != output - 1, k < output, k))
    return [Slice((output, other), through) for other in others[:_MOST_SLICES]]


def partitions(evidence: Evidence, plane: Slice) -> str:
    """Regions where a law has them, over a map of the first input."""
    exact_mpc, law = evidence.exact_mpc, evidence.design.law
    teacher, grid = exact_mpc.teacher, plane.grid()
    exact, feasible = teacher(grid)
    shipped = law.outputs.physical(law(law.inputs.codes(teacher.parameters.physical(grid))))
    cells, ends = None, (teacher.inputs.low[0], teacher.inputs.high[0])
    if isinstance(law, TableLaw) and not law.has_countless_cells:
        cells = unrounded_law(law, teacher, 0, exact_mpc.domain & plane.slab)
    rest = teacher.parameters.physical(teacher.equilibrium[0])[list(plane.axes)]
    panels = (
        ("Exact MPC", teacher.inputs.physical(exact), exact_mpc.law),
        ("Shipped integer law", shipped, cells),
    )
    with figure(3.9) as drawn:
        row = drawn.subplots(1, 2, sharey=True)
        for axes, (title, inputs, regions) in zip(row, panels, strict=True):
            values = np.where(feasible, inputs[:, 0], np.nan)
            image = _map(axes, values, plane, exact_mpc.teacher, _PALE, ends)
            if regions:
                outlines = _outlines(regions, plane, exact_mpc.teacher)
                lines = PolyCollection(outlines, facecolors="none", edgecolors="#22303f", lw=0.5)
                axes.add_collection(lines)
                title += f": {len(outlines)} {'regions' if regions is exact_mpc.law else 'cells'}"
            axes.plot(*rest, "o", color=LIMIT, ms=4)
            axes.set_title(title)
        row[1].set_ylabel("")
        drawn.colorbar(image, ax=row, label=teacher.inputs.names[0])
        return embedded(drawn)


def error_map(evidence: Evidence, plane: Slice) -> str:
    exact_mpc, law, error = evidence.exact_mpc, evidence.design.law, evidence.static.error
    codes = law.inputs.codes(exact_mpc.teacher.parameters.physical(plane.grid()))
    errors = errors_at(law, exact_mpc, codes)
    with figure(3.9) as drawn:
        axes = drawn.subplots()
        image = _map(
            axes, errors.max(axis=1), plane, exact_mpc.teacher, colormaps["OrRd"], (0, error.bound)
        )
        axes.plot(
            *error.state[list(plane.axes)],
            "o",
            mfc="none",
            mec=ACCENT,
            ms=13,
            mew=2,
            clip_on=False,
            label="worst point",
        )
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1))
        drawn.colorbar(image, label="|integer law - exact MPC|")
        return embedded(drawn)


def _map(
    axes: Axes,
    values: np.ndarray,
    plane: Slice,
    teacher: Teacher,
    colours: Colormap,
    ends: tuple[float, float],
) -> AxesImage:
    """Infeasible states are grey."""
    parameters, (x, y) = teacher.parameters, plane.axes
    label(axes.xaxis, parameters.names[x], parameters.units[x])
    label(axes.yaxis, parameters.names[y], parameters.units[y])
    return axes.imshow(
        values.reshape(_GRID, _GRID),
        cmap=colours.with_extremes(bad="#d9dde2"),
        vmin=ends[0],
        vmax=ends[1],
        origin="lower",
        aspect="auto",
        extent=(parameters.low[x], parameters.high[x], parameters.low[y], parameters.high[y]),
    )


def _outlines(law: PwaLaw, plane: Slice, teacher: Teacher) -> list[np.ndarray]:
    parameters, axes, outlines = teacher.parameters, list(plane.axes), []
    for region in law.regions:
        if (part := Polyhedron.cube(2).cut(region.rows @ plane.lift)).ball[1] > 1e-7:
            spokes = part.vertices - part.ball[0]
            around = part.vertices[np.argsort(np.arctan2(spokes[:, 1], spokes[:, 0]))]
            outlines.append(parameters.centre[axes] + parameters.half_range[axes] * around)
    return outlines
