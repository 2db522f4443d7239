"""What the figure scripts share: their command line and the look of a plot."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def make_figure(
    name: str, description: str | None, shape: tuple[int, int], draw: Callable[[list[Axes], bool], None]
) -> None:
    """Call `draw` with the panels and whether to be quick, and save the figure."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few small points, to see that it runs")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "output", help="the folder for the plot")
    arguments = parser.parse_args()
    figure = Figure(figsize=(4.6 * shape[1], 3.6 * shape[0]), layout="constrained")
    panels = list(figure.subplots(*shape, squeeze=False).flat)
    draw(panels, arguments.quick)
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize=8, framealpha=0.8)
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / f"{name}.png", dpi=100)
    print("wrote", arguments.out / f"{name}.png")
