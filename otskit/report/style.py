"""One look for all figures, in colours that stay distinct under colour blindness."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, VERMILION, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#BBBBBB"
YELLOW, PURPLE = "#F0E442", "#CC79A7"
SERIES = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, "#56B4E9", "#000000")
MARKERS, DASHES = "osD^v<>", ("-", "--", "-.", ":")
# Darker is fuller, so that it also reads in grey. The palest part would vanish on white.
LOADING = ListedColormap(colormaps["YlGnBu"](np.linspace(0.25, 1, 64))).with_extremes(bad=GREY)

SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a dollar sign in a name or a unit is just that
    "svg.fonttype": "none",
    "svg.hashsalt": "otskit",
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "savefig.dpi": 200,
}


def chart(title: str, across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=across, ylabel=up, axisbelow=True)
    axes.grid(color="#EEEEEE")
    return figure, axes
