"""The co-design's Pareto front, as a table and a page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from conf.quantities import format_bound, format_quantity
from evaluate.report.pages import ACCENT, SERIES, embedded, figure, render_page
from evaluate.report.text_table import TextTable

Points = Sequence[Mapping[str, Any]]

_FPGA_HEADINGS = "Tree", "Clock", "LUTs", "DSPs", "Rel. cost", "Power (est.)", "Efficiency (est.)"


def front_table(points: Points, *, on_fpga: bool) -> TextTable:
    cells = _fpga_cells if on_fpga else _processor_cells
    rows = [
        [
            str(point["point"]),
            f"size {point['size']}" if point["size"] else "exact",
            str(point["fraction_bits" if on_fpga else "bits"]),
            format_quantity(point["switching_frequency"], "Hz"),
            *cells(point),
        ]
        for point in _front(points, on_fpga)
    ]
    figures = _FPGA_HEADINGS if on_fpga else ("Error", "Bytes", "Instructions")
    return TextTable(("Point", "Law", "Bits", "Frequency", *figures), rows)


def codesign_page(name: str, points: Points, *, on_fpga: bool) -> str:
    feasible, front = [point for point in points if not point["breaks"]], _front(points, on_fpga)
    notes = [
        f"{len(points):,} designs, of which {len(feasible):,} meet the constraints. The "
        "table is their Pareto front. Export one by repeating the command with point=N."
    ]
    if on_fpga:
        notes.append(
            "The figures are for the static law. Cost is simulated from 1,000 random "
            "starts, relative to double precision. "
            "Resources are from Yosys. Power, efficiency and the clock limit are estimates, "
            "from the target's coefficients."
        )
    pictures = []
    if front:
        caption = "Every design. Grey ones break a constraint."
        pictures.append((_scatter(points, front, on_fpga), caption))
    if front and on_fpga:
        caption = "Where the power goes, for each design on the front (estimated)."
        pictures.append((_losses(front), caption))
    tables = [front_table(points, on_fpga=on_fpga)]
    return render_page(
        "simple.html.j2", title=f"{name}: co-design", notes=notes, tables=tables, pictures=pictures
    )


def _fpga_cells(point: Mapping[str, Any]) -> list[str]:
    return [
        f"{point['children']}-way x {point['pipeline']}",
        format_quantity(point["clock"], "Hz"),
        str(point["luts"]),
        str(point["dsps"]),
        f"{point['relative_cost']:.4f}",
        format_quantity(point["power"], "W", 3),
        f"{point['efficiency']:.2%}",
    ]


def _processor_cells(point: Mapping[str, Any]) -> list[str]:
    basis = "" if point["method"] == "exact" else " (sampled)"
    return [format_bound(point["error"]) + basis, f"{point['bytes']:,}", str(point["instructions"])]


def _front(points: Points, on_fpga: bool) -> Points:
    return sorted(
        (point for point in points if point["on_front"]),
        key=lambda point: point["power" if on_fpga else "bytes"],
    )


def _scatter(points: Points, front: Points, on_fpga: bool) -> str:
    def place(point: Mapping[str, Any]) -> tuple[float, float]:
        if on_fpga:
            return 1e3 * point["power"], max(point["relative_cost"] - 1, 1e-5)
        return point["bytes"], point["error"]

    with figure(4.2) as drawn:
        axes = drawn.subplots()
        for broken, colour in ((True, "#c9ced6"), (False, "#7fb0ea")):
            places = [place(point) for point in points if bool(point["breaks"]) == broken]
            axes.plot(*np.reshape(places, (-1, 2)).T, ".", color=colour)
        axes.loglog(
            *np.transpose([place(point) for point in front]),
            "*-" if on_fpga else "*",
            color=ACCENT,
            ms=11,
            drawstyle="steps-post",
        )
        for point in front:
            axes.annotate(
                str(point["point"]),
                place(point),
                xytext=(-6, -12),
                textcoords="offset points",
                ha="right",
            )
        labels = (
            ("dynamic power in mW (estimated)", "relative cost - 1")
            if on_fpga
            else ("table bytes", "worst error")
        )
        axes.set(xlabel=labels[0], ylabel=labels[1])
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.grid()
        return embedded(drawn)


def _losses(front: Points) -> str:
    with figure(1.0 + 0.35 * len(front)) as drawn:
        axes, left = drawn.subplots(), np.zeros(len(front))
        names = [f"point {point['point']}: {point['efficiency']:.2%}" for point in front]
        colours = (SERIES[k] for k in (0, 2, 3, 5))
        for part, colour in zip(front[0]["losses"], colours, strict=False):
            watts = 1e3 * np.array([point["losses"][part] for point in front])
            axes.barh(names, watts, left=left, color=colour, label=part)
            left += watts
        axes.set(xlabel="loss in mW")
        axes.invert_yaxis()
        drawn.legend(loc="outside upper center", ncols=4)
        return embedded(drawn)
