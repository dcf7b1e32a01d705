"""A single-line diagram of each split substation."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otskit.report.sheet import number, printable
from otskit.report.style import BLUE, ORANGE, VERMILION
from otskit.results.records import Section, Split
from otskit.results.result import Result

_MOST_DRAWN = 60
_GAP = 1.3  # between the two bars, in bays
_WIRE: dict[str, Any] = {"color": "#444", "linewidth": 1.2}
_TEXT: dict[str, Any] = {"ha": "center", "size": 8}
_SYMBOLS = {"generator": ("o", "white"), "load": ("v", "#444"), "shunt": ("s", "#BBB")}


def split_figures(result: Result) -> dict[str, Figure]:
    splits = [split for split in result.splits if split.stays][:_MOST_DRAWN]
    return {f"split-{split.bus}": _substation(result, split) for split in splits}


def _substation(result: Result, split: Split) -> Figure:
    assert split.stays
    left, right = _bays(split.stays), _bays(split)
    width = left + _GAP + right
    figure = Figure(figsize=(max(0.62 * width + 0.4, 4.6), 2.9), layout="constrained")
    axes = figure.add_subplot(xlim=(-0.2, width + 0.2), ylim=(-1.65, 1.65))
    axes.set_title(f"Bus {split.bus} {printable(split.name[:24])}".strip(), size=11)
    axes.axis("off")
    _bar(axes, result, split.stays, split.bus, 0, BLUE)
    _bar(axes, result, split, split.new_bus, left + _GAP, ORANGE)
    middle = left + _GAP / 2
    axes.plot([left, middle - 0.3, middle + 0.22], [0, 0, 0.22], color=VERMILION)
    axes.plot([middle + 0.3, left + _GAP], [0, 0], color=VERMILION)
    lines = [f"{split.angle_deg:+.1f}°"] if split.angle_deg is not None else []
    lines += [f"switch {index}" for index in split.switches]
    axes.text(middle, -0.12, "\n".join(lines), va="top", color=VERMILION, **_TEXT)
    return figure


def _bays(section: Section) -> int:
    """Branches leave upwards. The bus's number and all else are below."""
    return max(len(section.branches), len(section.generators) + section.load + section.shunt + 1)


def _bar(axes: Axes, result: Result, section: Section, bus: int, start: float, color: str) -> None:
    axes.plot([start, start + _bays(section)], [0, 0], color=color, linewidth=5, zorder=3)
    axes.text(start + 0.5, -0.14, f"bus {bus}", va="top", color=color, weight="bold", **_TEXT)
    branch = result.branch
    ends = dict(zip(branch.row, zip(branch.from_bus, branch.to_bus, strict=True), strict=True))
    for bay, row in enumerate(section.branches):
        x, is_open = start + bay + 0.5, row in result.open_branches
        look: dict[str, Any] = _WIRE | ({"color": VERMILION, "linestyle": "--"} if is_open else {})
        axes.plot([x, x], [0, 0.9], **look)
        far = "opened" if is_open else f"to {sum(ends[row]) - bus}"
        axes.text(x, 0.97, f"row {row}\n{far}", va="bottom", color=look["color"], **_TEXT)
    below = [("generator", f"gen\nrow {row}") for row in section.generators]
    below += [("load", f"load\n{number(section.load_mw, 0)} MW")] * section.load
    for bay, (kind, text) in enumerate(below + [("shunt", "shunt")] * section.shunt, 1):
        x, (marker, fill) = start + bay + 0.5, _SYMBOLS[kind]
        axes.plot([x, x], [0, -0.7], **_WIRE)
        axes.plot(x, -0.7, marker, markersize=13, color=fill, markeredgecolor="#444")
        axes.text(x, -0.7, "~" * (kind == "generator"), va="center", **_TEXT)
        axes.text(x, -0.97, text, va="top", **_TEXT)
