"""The paper's two figures, redrawn from our measurements with a panel for each distribution."""

from __future__ import annotations

import pathlib
from collections.abc import Iterator, Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, float]]

BLUE, ORANGE, GREY = "#0072b2", "#e69f00", "#888888"
CLAIM = 1.2


def draw(rows: Rows, folder: pathlib.Path) -> None:
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "vbp", "font.size": 9})
    for name, plot in (("paper-ratio", _ratio_by_d), ("paper-ln-d", _against_ln_d)):
        figure = Figure(figsize=(9, 3.1), layout="constrained")
        for axes, columns in _panels(figure, rows):
            plot(axes, columns)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.savefig(folder / f"{name}.svg", metadata={"Date": None, "Creator": None})


def _panels(figure: Figure, rows: Rows) -> Iterator[tuple[Axes, dict[str, np.ndarray]]]:
    sizes = sorted({row["largest"] for row in rows}, reverse=True)
    panels = figure.subplots(1, len(sizes), sharey=True, squeeze=False)[0]
    panels[0].set_ylabel("mean hosts / optimum")
    for axes, largest in zip(panels, sizes):
        chosen = [row for row in rows if row["largest"] == largest]
        columns = {key: np.array([row[key] for row in chosen]) for key in chosen[0]}
        axes.set(title=f"sizes uniform in (0, {largest:g}]", xlabel="d", xticks=columns["d"])
        axes.spines[["top", "right"]].set_visible(False)
        yield axes, columns


def _ratio_by_d(axes: Axes, columns: dict[str, np.ndarray]) -> None:
    d = columns["d"]
    axes.plot(d, columns["fresh bins"], ".:", color=BLUE, label="PackingVectors with fresh bins")
    axes.plot(d, columns["packing-vectors"], "o-", color=BLUE, label="packing-vectors")
    axes.plot(d, columns["first-fit"], "s-", markersize=3, color=ORANGE, label="first-fit")
    axes.axhline(CLAIM, linestyle="--", linewidth=1, color=GREY, label="the paper's claim")


def _against_ln_d(axes: Axes, columns: dict[str, np.ndarray]) -> None:
    d = columns["d"]
    axes.bar(d - 0.27, columns["packing-vectors"], 0.27, color=BLUE, label="packing-vectors")
    axes.bar(d, columns["first-fit"], 0.27, color=ORANGE, label="first-fit")
    axes.bar(d + 0.27, np.log(d), 0.27, color=GREY, label="ln d")
    axes.plot(d, np.log(d) + 1, "--", color=GREY, label="1 + ln d, the worst-case guarantee")
