"""The picture of `otdist pair --plot`: two images, and how the mass moves between them."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from otdist.extras import require
from otdist.progress import printable
from otdist.results.moves import Moves
from otdist.results.output import Destination, atomic_output, checked_output
from otdist.results.pair import Pair
from otdist.solvers.interpolation import interpolate

_ARROWS_ACROSS = 28
_PLAN_BINS = 200
_FRAMES = 7
_LONGEST_NAME = 36
_SOURCE, _TARGET = "#d6604d", "#4393c3"


def checked_plot_path(output: Destination, inputs: list[str]) -> Path:
    require("matplotlib", extra="plot", purpose="--plot")
    return checked_output(output, (".png", ".svg", ".pdf"), inputs)


def plot_pair(pair: Pair, path: Path) -> None:
    from matplotlib.figure import Figure

    a, b = (pair.distance.masses(image[None]).reshape(image.shape) for image in pair.images)
    grid, plan = pair.distance.geometry.layout, pair.result.plan()
    # Under a cost matrix pixels have no positions, so nothing lies between them.
    positions = pair.distance.geometry.positions
    moves = Moves.of(plan, a.shape) if grid else None
    aspect = grid.spacing[-2] / grid.spacing[-1] if grid and len(grid.spacing) > 1 else 1

    figure = Figure(figsize=(12, 4.8 if positions is None else 6.8), layout="constrained")
    figure.suptitle(_headline(pair), fontsize=14)
    parts: Any = (figure, None) if positions is None else figure.subfigures(2, height_ratios=(7, 3))
    top, bottom = parts
    left, middle, right = top.subplots(1, 3)
    _draw_masses(left, a, f"A: {_short(pair.sources[0])}", aspect)
    _draw_masses(right, b, f"B: {_short(pair.sources[1])}", aspect)
    if moves is None or a.ndim == 1:
        _draw_plan(middle, plan)
    else:
        _draw_arrows(middle, _flattened(a - b), moves.bundled(_ARROWS_ACROSS), aspect)
    if positions is not None:
        bottom.suptitle("The mass on its way from A to B")
        # Moves cross and pile up on their way. On its own scale, such a frame would be dark.
        brightest = max(np.abs(_flattened(masses)).max() for masses in (a, b))
        for axes, time in zip(bottom.subplots(1, _FRAMES), np.linspace(0, 1, _FRAMES), strict=True):
            frame = interpolate(positions, plan, a.ravel(), b.ravel(), time)
            _draw_masses(axes, frame, f"{time:.0%}", aspect, brightest)
    with atomic_output(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a name; a box stands in for it
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def _headline(pair: Pair) -> str:
    distance, result = pair.distance, pair.result
    notes = [f"{distance.geometry.name} cost", distance.method.name]
    if distance.root:
        notes.append("root taken")
    if pair.images[0].ndim == 3:
        notes.append("slices summed in the picture")
    if not result.converged:
        notes.append("NOT CONVERGED")
    return f"Distance {result.value:.6g} ({', '.join(notes)})"


def _short(source: object) -> str:
    name = printable(str(source)).replace("\n", " ")
    return name if len(name) <= _LONGEST_NAME else f"…{name[-_LONGEST_NAME:]}"


def _flattened(masses: np.ndarray) -> np.ndarray:
    return masses.sum(axis=0) if masses.ndim == 3 else masses


def _name_panel(axes: Any, title: str) -> None:
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set(xticks=[], yticks=[])


def _draw_masses(
    axes: Any, masses: np.ndarray, title: str, aspect: float, brightest: float | None = None
) -> None:
    if masses.ndim == 1:
        axes.stairs(masses, fill=True, color=_TARGET)
    elif (seen := _flattened(masses)).min() < 0:
        limit = brightest or np.abs(seen).max()
        axes.imshow(seen, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect=aspect)
    else:
        axes.imshow(seen, cmap="gray", vmin=0, vmax=brightest, aspect=aspect)
    _name_panel(axes, title)


def _draw_arrows(axes: Any, surplus: np.ndarray, moves: Moves, aspect: float) -> None:
    from matplotlib.colors import CenteredNorm, LinearSegmentedColormap

    colors = LinearSegmentedColormap.from_list("surplus", [_TARGET, "white", _SOURCE])
    axes.imshow(surplus, cmap=colors, norm=CenteredNorm(), aspect=aspect)
    if len(moves.masses):
        (y, x), (down, across) = moves.starts, moves.ends - moves.starts
        shade = np.sqrt(moves.masses / moves.masses.max())
        axes.quiver(x, y, across, down, alpha=shade, angles="xy", scale_units="xy", scale=1)
    _name_panel(axes, "Mass moves from red to blue; darker arrows carry more")


def _draw_plan(axes: Any, plan: Any) -> None:
    entries = sparse.coo_array(plan)
    steps = [math.ceil(size / _PLAN_BINS) for size in plan.shape]
    coarse = np.zeros(
        [math.ceil(size / step) for size, step in zip(plan.shape, steps, strict=True)]
    )
    np.add.at(coarse, (entries.row // steps[0], entries.col // steps[1]), entries.data)
    axes.imshow(np.sqrt(coarse), cmap="Greys", vmin=0, aspect="auto")
    _name_panel(axes, "The plan: darker cells carry more")
    axes.set(ylabel="from this pixel of A", xlabel="to this pixel of B")
