"""Draw cultivation.png from cultivation.csv: the error of a kept state against the attempts that it takes.

python -m validation.cultivation_figure
"""

import csv
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

FOLDER = Path(__file__).parent
STYLES = {  # Each kind of curve has a label, a colour and a line style.
    ("T", "conditioned"): ("T gates, conditioned matching", "#c1440e", "-"),
    ("S", "conditioned"): ("S gates, conditioned matching", "#1f5fa8", "--"),
    ("S", "authors"): ("S gates, the authors' matching", "#555555", ":"),
}


def draw(axes, rows: list[dict[str, str]]) -> None:
    def column(chosen: list[dict[str, str]], name: str, power: int = 1) -> list[float]:
        return [float(row[name]) ** power for row in chosen]

    for distance in sorted({row["distance"] for row in rows}):
        own = [row for row in rows if row["distance"] == distance]
        for kind, (label, colour, style) in STYLES.items():
            if curve := [row for row in own if (row["gates"], row["decoder"]) == kind]:
                attempts, label = column(curve, "success", -1), label if distance == "3" else None
                axes.plot(attempts, column(curve, "error"), style, color=colour, label=label, linewidth=1.5)
                ends = column(curve, "error_low"), column(curve, "error_high")
                axes.fill_between(attempts, *ends, color=colour, alpha=0.2, linewidth=0)
        if counted := [row for row in own if row["decoder"] == "authors" and row["authors_error"]]:
            points = column(counted, "authors_success", -1), column(counted, "authors_error")
            label = "S gates, the authors' own shots" if distance == "3" else None
            axes.plot(*points, "o", color="black", fillstyle="none", markersize=5, label=label)
        top = min(column(own, "success", -1)), max(column(own, "error"))
        axes.annotate(f"distance {distance}", top, (4, 5), textcoords="offset points")


def main() -> None:
    with (FOLDER / "cultivation.csv").open() as file:
        rows = list(csv.DictReader(file))
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, rate in zip(panels, ("0.001", "0.0005"), strict=True):
        draw(axes, [row for row in rows if row["rate"] == rate])
        axes.set(xscale="log", yscale="log", xlabel="attempts per kept state", title=f"Noise rate {rate}")
        ticks = [tick for tick in (1, 2, 5, 10, 20, 50, 100, 200) if tick <= axes.get_xlim()[1]]
        axes.set_xticks(ticks, map(str, ticks))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.25)
    panels[0].set(ylabel="error of a kept state", ylim=(None, 2e-2))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle("Cultivation with its escape to distance 15, as the least gap rises")
    figure.savefig(FOLDER / "cultivation.png", dpi=120)


if __name__ == "__main__":
    main()
