"""The figures of one plan."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from otskit.network.arrays import Floats
from otskit.report.layout import place_buses
from otskit.report.sheet import printable
from otskit.report.style import BLUE, GREY, LOADING, ORANGE, VERMILION, YELLOW, chart
from otskit.results.result import Result

_AT_LIMIT = 0.995
_MOST_LABELS, _MOST_NAMES, _MOST_BARS = 3000, 40, 20


def plan_figures(result: Result) -> dict[str, Figure]:
    figures = _grids(result) if result.branch.row else {}
    if len(result.steps) > 1 and result.baseline_cost:
        figures["savings"] = _savings(result)
    if (why := result.explanation) and why.moves:
        figures["generators"] = _generators(result)
    if why and why.price_before and why.price_after:
        figures["prices"] = _prices(result)
    return figures


def _grids(result: Result) -> dict[str, Figure]:
    index = {bus: k for k, bus in enumerate(result.bus.id)}
    ends = np.array(
        [[index[bus] for bus in end] for end in (result.branch.from_bus, result.branch.to_bus)]
    )
    position = place_buses(len(index), *ends)
    # Parallel branches bow out to either side.
    paths, seen = [], dict[tuple[int, int], int]()
    for here, there in np.sort(ends, axis=0).T.tolist():
        order = seen[here, there] = seen.get((here, there), -1) + 1
        (dx, dy), middle = position[there] - position[here], (position[here] + position[there]) / 2
        bow = (
            0.14
            * ((order + 1) // 2)
            * (-1) ** order
            * np.array([-dy, dx])
            / (np.hypot(dx, dy) + 1e-9)
        )
        paths.append([position[here], middle + bow, position[there]])
    views = {"grid-after": ("With the plan", result.branch.loading)}
    if result.open_branches:
        views = {"grid-before": ("Every branch closed", result.branch.baseline_loading), **views}
    else:
        views = {"grid": ("Every branch closed", result.branch.loading)}
    return {
        name: _grid(
            result,
            position,
            np.array(paths),
            title,
            np.array(loading, dtype=float),
            name == "grid-after",
        )
        for name, (title, loading) in views.items()
    }


def _grid(
    result: Result, position: Floats, paths: Floats, title: str, loading: Floats, after: bool
) -> Figure:
    count = len(position)
    size = float(np.clip(8.5 / np.sqrt(count), 0.16, 1.4))  # of marks and letters
    aspect = float(np.clip(np.ptp(position[:, 1]) / np.ptp(position[:, 0]), 0.45, 0.9))
    width = 6.0 if count < 20 else 8.0 if count < 60 else 11.0
    figure = Figure(figsize=(width, 0.86 * width * aspect + 0.9), layout="constrained")
    axes = figure.add_subplot()
    cost = result.cost if after or not result.open_branches else result.baseline_cost
    axes.set_title(
        f"{title}: " + ("no AC solution" if cost is None else f"{cost:,.2f} {result.unit}")
    )
    axes.set(aspect="equal")
    axes.axis("off")

    planned = np.isin(result.branch.row, result.open_branches)
    drawn = np.flatnonzero(~(planned & after))
    drawn = drawn[np.argsort(np.nan_to_num(loading[drawn]))]
    full = drawn[loading[drawn] >= _AT_LIMIT]
    thickness = max(size, 0.35) * (1.6 + 2.6 * np.nan_to_num(loading[drawn]).clip(max=1) ** 2)
    halo = LineCollection(
        list(paths[full]), colors=YELLOW, linewidths=max(size, 0.5) * 10, capstyle="round"
    )
    axes.add_collection(halo)
    axes.add_collection(
        LineCollection(list(paths[drawn]), colors=LOADING(loading[drawn]), linewidths=thickness)
    )
    if after:
        _mark_openings(axes, paths[planned], np.array(result.branch.row)[planned], size)
    _mark_buses(axes, result, position, size)
    axes.autoscale_view()
    axes.margins(0.08 if count < 60 else 0.02)

    scale = ScalarMappable(Normalize(0, 100), LOADING)
    figure.colorbar(scale, ax=axes, shrink=0.55, aspect=30, pad=0.01, label="Loading, % of rating")
    keys = [
        Line2D([], [], color=YELLOW, linewidth=7, label="at its rating"),
        *(
            [
                Line2D(
                    [],
                    [],
                    color=VERMILION,
                    linestyle="--",
                    marker="X",
                    label="opened, with its row",
                )
            ]
            if after
            else []
        ),
        *(
            [Line2D([], [], color=GREY, label="no rating, or no AC solution")]
            if np.isnan(loading).any()
            else []
        ),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _mark_openings(axes: Axes, paths: Floats, rows: np.ndarray, size: float) -> None:
    size = max(size, 0.45)
    axes.add_collection(
        LineCollection(list(paths), colors=VERMILION, linewidths=2 * size, linestyles=(0, (3, 2)))
    )
    axes.scatter(
        paths[:, 1, 0],
        paths[:, 1, 1],
        s=(12 * size) ** 2,
        marker="X",
        color=VERMILION,
        edgecolors="white",
        linewidths=0.6 * size,
        zorder=5,
    )
    for row, middle in zip(rows.tolist(), paths[:, 1], strict=True):
        offset: dict[str, Any] = {"xytext": (5 * size, 4 * size), "textcoords": "offset points"}
        axes.annotate(
            str(row),
            tuple(middle),
            color=VERMILION,
            weight="bold",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.3},
            size=min(11 * size, 11),
            zorder=6,
            **offset,
        )


def _mark_buses(axes: Axes, result: Result, position: Floats, size: float) -> None:
    digits = len(str(max(result.bus.id)))
    axes.scatter(
        position[:, 0],
        position[:, 1],
        s=(19 * size) ** 2,
        color="white",
        edgecolors="#444",
        linewidths=0.7 * size,
        zorder=3,
    )
    if len(position) > _MOST_LABELS:
        return
    for bus, (x, y) in zip(result.bus.id, position, strict=True):
        axes.text(
            x,
            y,
            str(bus),
            size=max(9 * size * min(1, 2.8 / digits), 1),
            ha="center",
            va="center_baseline",
            zorder=4,
        )
    for name, point in zip(
        result.bus.name if len(position) <= _MOST_NAMES else [], position, strict=False
    ):
        offset: dict[str, Any] = {"xytext": (0, -11 * size), "textcoords": "offset points"}
        axes.annotate(
            printable(name[:24]),
            tuple(point),
            size=8,
            ha="center",
            va="top",
            color="#333",
            **offset,
        )


def _savings(result: Result) -> Figure:
    figure, axes = chart("What each opening buys", "Branches opened", f"Saving, {result.unit}")
    savings = [0.0, *(np.nan if step.saving is None else step.saving for step in result.steps)]
    axes.plot(savings, marker="o", markersize=4, color=BLUE, label="the plan's steps")
    sizes = [len(entry.open_branches) for entry in result.trade_off]
    best = np.array([entry.saving for entry in result.trade_off], dtype=float)
    axes.step(
        sizes, best, where="post", color=ORANGE, zorder=1, label="best found with at most so many"
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False, loc="lower right")
    return figure


def _generators(result: Result) -> Figure:
    assert result.explanation
    moves = sorted(result.explanation.moves[:_MOST_BARS], key=lambda m: m.after_mw - m.before_mw)
    figure, axes = chart("Generators that move most", "Change of output, MW", "")
    changes = [move.after_mw - move.before_mw for move in moves]
    names = [f"row {move.row}, bus {move.bus}" for move in moves]
    axes.barh(names, changes, color=[BLUE if change > 0 else ORANGE for change in changes])
    axes.tick_params(axis="y", labelsize=8)
    return figure


def _prices(result: Result) -> Figure:
    assert result.explanation
    before, after = (
        np.array(result.explanation.price_before),
        np.array(result.explanation.price_after),
    )
    unit = "Marginal losses, MW/MW" if result.objective == "losses" else "Nodal price, $/MWh"
    figure, axes = chart("Prices before and after", "Buses, by their price before", unit)
    order, size = np.argsort(before), 5 if len(before) < 200 else 2
    axes.plot(before[order], "s", markersize=size, color=ORANGE, label="every branch closed")
    axes.plot(after[order], "o", markersize=size, color=BLUE, label="with the plan")
    few = len(order) <= 15
    axes.set_xticks(
        range(len(order)) if few else [], [str(result.bus.id[k]) for k in order] if few else []
    )
    axes.legend(frameon=False)
    return figure
