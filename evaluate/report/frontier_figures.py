"""Pictures of the frontier, and of the training that led to it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from conf.spec import Spec
from evaluate.frontier.table import Frontier
from evaluate.history import History
from evaluate.kinds import kind_of
from evaluate.report.frontier_table import FAMILIES
from evaluate.report.pages import ACCENT, LIMIT, SERIES, embedded, figure

_LOOKS = {
    "yours": (SERIES[5], "P"),
    "qp_layer": (ACCENT, "o"),
    "cut": (SERIES[3], "D"),
    "relu": (SERIES[2], "^"),
    "grid": (SERIES[4], "s"),
    "exact": (SERIES[1], "x"),
}


def error_against_size(frontier: Frontier, spec: Spec) -> str:
    with figure(3.4) as drawn:
        panels = drawn.subplots(1, 2, sharey=True)
        for axes, key in zip(panels, ("bytes", "instructions"), strict=True):
            for family, (colour, marker) in _LOOKS.items():
                own = [(getattr(x, key), x.error) for x in frontier.rows if x.family == family]
                if own:
                    style = {"color": colour, "marker": marker, "lw": 0.7}
                    axes.loglog(*zip(*own, strict=True), label=FAMILIES[family], **style)
            ships = next(row for row in frontier.rows if row.shipped)
            ring = {"mfc": "none", "mec": LIMIT, "ms": 14, "label": "ships"}
            axes.plot(getattr(ships, key), ships.error, "o", **ring)
            axes.axhline(spec.tolerance, color=LIMIT, ls="--", lw=1, label="tolerance")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.margins(0.08)
            _plain_scales(axes)
        panels[0].set(xlabel="bytes of constants", ylabel="worst error")
        panels[1].set(xlabel="Cortex-M4 instructions")
        panels[1].legend(loc="upper left", bbox_to_anchor=(1, 1))
        return embedded(drawn)


def training(history: History, spec: Spec) -> str:
    """The search that found the shipped network, and each candidate's loss curve."""
    fitted = [each for each in history.candidates if len(each.curve)]
    with figure(3.1) as drawn:
        panels = list(drawn.subplots(1, bool(history.sizes) + bool(fitted), squeeze=False)[0])
        if history.sizes:
            errors = [max(trial.error, 1e-9) for trial in history.sizes]
            panels[0].semilogy([x.size for x in history.sizes], errors, "o-", color=ACCENT)
            panels[0].axhline(spec.tolerance, color=LIMIT, ls="--", lw=1, label="tolerance")
            panels[0].set(xlabel="size", ylabel=kind_of(spec).measure, title="The search")
            panels[0].xaxis.set_major_locator(MaxNLocator(integer=True))
            panels[0].legend()
        for each in fitted:
            curve, colour = np.maximum(each.curve, 1e-12), _LOOKS[each.family][0]
            first = each is next(x for x in fitted if x.family == each.family)
            panels[-1].semilogy(curve, color=colour, label=FAMILIES[each.family] * first)
            end = len(curve) - 1, curve[-1]
            panels[-1].annotate(f" {each.network.size}", end, va="center", color=colour)
        if fitted:
            panels[-1].set(xlabel="step", ylabel="RMS error", title="Loss, with each one's size")
            panels[-1].legend()
        for axes in panels:
            _plain_scales(axes)
        return embedded(drawn)


def _plain_scales(axes: Axes) -> None:
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.minorticks_off()
    axes.grid()
