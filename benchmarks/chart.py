"""The chart of docs/performance.md: a dot for each problem, and a bar at each geometric mean."""

from statistics import geometric_mean

from matplotlib.figure import Figure

FASTER, SLOWER = "#2166ac", "#d6604d"


def draw(rows, path):
    figure = Figure(figsize=(8.5, 0.9 + 0.45 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for y, ratios in enumerate(rows.values()):
        colours = [FASTER if ratio >= 1 else SLOWER for ratio in ratios]
        axes.scatter(ratios, [y] * len(ratios), s=28, c=colours, alpha=0.6, linewidths=0)
        axes.plot([mean := geometric_mean(ratios)] * 2, [y - 0.28, y + 0.28], color="k")
        axes.annotate(f"{mean:.1f}×", (mean, y - 0.2), (3, 0), textcoords="offset points", size=8)
    axes.axvline(1, color="grey", linewidth=0.8, zorder=0)
    axes.set(xscale="log", ylim=(len(rows) - 0.5, -0.6))
    axes.set_xlabel("The peer's time over opsplit's. To the right of 1, opsplit is faster.")
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.set_yticks(range(len(rows)), rows, size=9)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
