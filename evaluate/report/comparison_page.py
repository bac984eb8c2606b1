"""Several runs on one page."""

from collections.abc import Mapping
from itertools import cycle

from matplotlib.ticker import FuncFormatter, NullFormatter

from evaluate.report.pages import SERIES, embedded, figure, render_page
from evaluate.report.tabulation import comparison_table
from evaluate.summary import Summary


def comparison_page(summaries: Mapping[str, Summary]) -> str:
    with figure(3.6) as drawn:
        axes = drawn.subplots()
        for (name, summary), colour in zip(summaries.items(), cycle(SERIES)):
            point = summary["integer"]["table_bytes"], summary["error"]["max"]
            axes.semilogy(*point, "o" if summary["passed"] else "x", color=colour, ms=8, label=name)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        low, high = axes.get_ylim()
        axes.set(xlabel="table bytes", ylabel="worst error")
        axes.set(xlim=(0, None), ylim=(low / 4, high * 4))
        axes.grid()
        drawn.legend(loc="outside right upper")
        picture = embedded(drawn), "Size against error. A cross marks a run that failed a check."
    tables = [comparison_table(summaries)]
    return render_page(
        "simple.html.j2", title="Comparison", notes=[], tables=tables, pictures=[picture]
    )
