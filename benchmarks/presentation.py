"""Format the measured rows as a page of tables and as one plot."""

import collections
import operator

from msdsim.report.figures import new_figure, picture
from msdsim.report.tables import Table

_INTRODUCTION = """# Benchmark results
`make benchmarks` writes this page. [The method](../docs/benchmarks.md) says what each row measures.

A ratio is the peer's figure over ours, so above 1 we are ahead. Times are in seconds, and memory in MB.

## In short
Each job is compared with the peer that did it fastest. A cold time runs from the start of the process, and a warm time
is that of a repeat within it.

{headlines}

## Every row
{machines}

![Each ratio](results.png)
"""
# What each headline is called, and the work and the case of its rows.
_HEADLINES = {
    "Distance-5 cultivation, to 1%": ("Logical error to 1%", "cultivation_d5, with start-up and planning"),
    "Cultivation on RP², to 1%": ("Fault search to 1%", "rp2_d5_checked"),
    "Distance-3 cultivation, to 1%": ("Logical error to 1%", "cultivation_d3"),
    "20 points of 5-to-1 on Steane blocks, each to 1%": ("Encoded curve", "qr:5 on steane, 35 qubits"),
    "The 23-qubit protocol with noisy gates, to 1%": ("ε′ to 1%", "qr:23"),
    "The 7-qubit protocol with noisy gates, to 1%": ("ε′ to 1%", "qr:7"),
    "The weight enumerator of the 79-qubit code": ("Enumerator", "qr:79"),
}


def _ratio(row, ours, theirs):
    return row[theirs] / row[ours] if row[theirs] and row[ours] else None


def _rounded(value):
    return None if value is None else f"{float(f'{value:.3g}'):,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def _machines(by_section):
    """Return the table of machines. Sections can be measured again one at a time, so each records its own."""
    sections = collections.defaultdict(list)
    for section, machine in by_section.items():
        sections[machine].append(section)
    return Table(
        ["Machine", "Sections"], [(machine, ", ".join(names)) for machine, names in sections.items()]
    ).markdown()


def _headlines(rows):
    def lead(ratio):
        return f"{_rounded(ratio)} times as fast" if ratio >= 1 else f"**{_rounded(1 / ratio)} times as slow**"

    lines = []
    for title, job in _HEADLINES.items():
        timed = [row for row in rows if (row.get("work"), row.get("case")) == job and row.get("theirs")]
        timed = [row for row in timed if row["their_cold"]]
        if timed:
            warm, cold = (min(timed, key=operator.itemgetter(key)) for key in ("theirs", "their_cold"))
            lines.append(
                [
                    title,
                    _rounded(warm["ours"]),
                    f"{lead(warm['theirs'] / warm['ours'])} as {warm['peer']}",
                    _rounded(cold["our_cold"]),
                    f"{lead(cold['their_cold'] / cold['our_cold'])} as {cold['peer']}",
                ]
            )
    return Table(["Job", "Seconds, warm", "That is", "Seconds, cold", "That is"], lines).markdown()


def page(machines, rows):
    lines = []
    for row in (row for row in rows if "ours" in row):
        ratio = _ratio(row, "ours", "theirs")
        figures = [row["ours"], row["theirs"], ratio, row["our_cold"], _ratio(row, "our_cold", "their_cold")]
        figures += [row["our_mb"], _ratio(row, "our_mb", "their_mb")]
        lines.append([row["work"], row["case"], row["peer"], *map(_rounded, figures), row["note"].strip()])
    header = ["Work", "Case", "Peer", "Ours, warm", "Peer, warm", "Warm ratio", "Ours, cold", "Cold ratio"]
    times = Table([*header, "Our memory", "Memory ratio", "Note"], lines)
    counted = [row for row in rows if "sizes" in row]
    sizes = [
        [row["case"], *(f"{s[0]} ({s[1]})" if s else "over 30 s" for s in row["sizes"].values())] for row in counted
    ]
    gates = Table(["Code", *counted[0]["sizes"]], sizes).markdown() if counted else ""
    introduction = _INTRODUCTION.format(headlines=_headlines(rows), machines=_machines(machines))
    sections = [times.markdown(), f"## Two-qubit gates (and their depth)\n{gates}"]
    reading = Table(["File", "Count", "Outcome", "Seconds"], [row["reading"] for row in rows if "reading" in row], 2)
    sections.append(f"## Reading files\n{reading.markdown()}")
    header = ["Job", "Engine", "Estimated by", "Estimated seconds", "Seconds taken, over that"]
    estimates = Table(header, [row["estimate"] for row in rows if "estimate" in row], 2)
    sections.append(f"## Estimates\n{estimates.markdown()}")
    return introduction + "\n" + "\n\n".join(sections) + "\n"


def plot(rows):
    timed = [row for row in rows if row.get("theirs")]
    figure, (axes,) = new_figure(9, 0.22 * len(timed) + 1.2)
    places = range(len(timed))
    axes.scatter([_ratio(row, "ours", "theirs") for row in timed], places, label="warm", zorder=3)
    cold = [_ratio(row, "our_cold", "their_cold") or float("nan") for row in timed]
    axes.scatter(cold, places, facecolors="none", edgecolors="C1", label="cold", zorder=3)
    axes.axvline(1, color="0.5", linewidth=1)
    axes.set_yticks(places, [f"{row['work']}, {row['case']}: {row['peer']}" for row in timed], fontsize=8)
    axes.set(xscale="log", xlabel="the peer's time over msdsim's", ylim=(len(timed), -1))
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right")
    return picture(figure, "png", dpi=140)
