"""Maps of a fire, cropped to it, with a scale and the wind."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from apportion.core.arrays import Bools, Floats
from apportion.pages import style
from apportion.sites.wildfire.model import Wildfire, crew_base
from apportion.sites.wildfire.physics import wind_rows
from apportion.sites.wildfire.state import Cell, WildfireState

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_CELLS = {
    "Unburnt": "#cfe0c3",
    "Burning": "#e03c1a",
    "Burnt": "#4a4440",
    "Put out": style.MID_BLUE,
    "Cannot burn": "#f4f4f4",
}
_LEAST_MARGIN = 8  # Cells around the fire.
_LABEL: dict[str, Any] = {
    "fontsize": 7.5,
    "bbox": {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0},
}


def draw_fire(axes: "Axes", site: Any, state: WildfireState, shown: Bools | None = None) -> None:
    """Draw one state, with legend entries. The map takes in the cells ``shown``, or the fire."""
    cells = np.where(site.terrain.burnable | (state.status > 0), state.status, len(_CELLS) - 1)
    _draw_cells(axes, cells)
    if len(state.crews):
        rows, columns = state.crews.T
        axes.plot(columns, rows, "^", color="#ffd21f", markeredgecolor=style.INK, label="Crew")
    width = _frame(axes, site, state.status > 0 if shown is None else shown, state.step)
    if width > 60:  # A cell is then too small to see.
        rows, columns = np.nonzero(state.status == Cell.BURNING)
        axes.plot(columns, rows, ".", color=_CELLS["Burning"], markersize=2.5, zorder=1.5)


def draw_chances(axes: "Axes", site: Wildfire, chance: Floats, shown: Bools) -> "AxesImage":
    """Draw each cell's chance of burning, with the start of the fire and the crews' base."""
    _draw_cells(axes, np.where(site.terrain.burnable, 0, len(_CELLS) - 1))
    seen = np.where(chance > 0, chance, np.nan)
    image = axes.imshow(seen, "YlOrRd", vmin=0, vmax=1, interpolation="nearest")
    if site.observed is not None or site.ignition is not None:
        rows, columns = np.nonzero(site.start().status == Cell.BURNING)
        size = 5 if len(rows) < 5 else 2
        axes.plot(
            columns, rows, "o", color=style.INK, markersize=size, label="Burning at the start"
        )
    if base := crew_base(site):
        axes.plot(*base[::-1], "^", color=style.BLUE, markersize=8, label="Crews' base")
        shown = shown.copy()
        shown[base] = True
    _frame(axes, site, shown, site.start().step)
    return image


def _draw_cells(axes: "Axes", cells: Any) -> None:
    from matplotlib.colors import ListedColormap

    palette = ListedColormap(list(_CELLS.values()))
    axes.imshow(cells, palette, vmin=-0.5, vmax=len(_CELLS) - 0.5, interpolation="nearest")
    for code, (name, colour) in enumerate(_CELLS.items()):
        if (cells == code).any():
            axes.plot([], [], "s", color=colour, markeredgecolor=style.GREY, label=name)


def _frame(axes: "Axes", site: Wildfire, shown: Bools, step: int) -> float:
    """Crop to a square around some cells, and add the scale and the wind; give the width."""
    places = np.argwhere(shown if shown.any() else ~shown)
    low, high = places.min(axis=0), places.max(axis=0) + 1
    side = (high - low).max()
    spans = np.minimum(side + 2 * max(side // 5, _LEAST_MARGIN), shown.shape)
    top, left = np.clip((low + high - spans) // 2, 0, shown.shape - spans) - 0.5
    height, width = site.terrain.georeference.metres
    axes.set(xlim=(left, left + spans[1]), ylim=(top + spans[0], top), aspect=height / width)
    axes.set_axis_off()
    _draw_scale(axes, spans[1] * width)
    _draw_wind(axes, site, step)
    return float(spans[1])


def _draw_scale(axes: "Axes", across: float) -> None:
    power = 10.0 ** math.floor(math.log10(across / 3))
    metres = max(each * power for each in (1, 2, 5) if each * power <= across / 3 + 1e-9)
    ends = [0.04, 0.04 + metres / across]
    axes.plot(ends, [0.04, 0.04], color=style.INK, transform=axes.transAxes, solid_capstyle="butt")
    text = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    axes.annotate(text, (0.04, 0.04), (0, 4), "axes fraction", "offset points", **_LABEL)


def _draw_wind(axes: "Axes", site: Wildfire, step: int) -> None:
    speed, source = site.wind_speed, site.wind_from
    if site.model == "physical":
        winds = wind_rows(site)
        _, speed, source = winds[60 * winds[:, 0] <= step * site.step_minutes][-1]
        source += site.terrain.georeference.north
    text, corner = f"Wind {speed:.3g} m/s" if speed else "No wind", ((1, 1), "axes fraction")
    axes.annotate(
        text, corner[0], (-3, -3), corner[1], "offset points", ha="right", va="top", **_LABEL
    )
    if speed:
        # The text is turned about its centre, and its box is an arrow that points to its right.
        arrow = {"boxstyle": "rarrow,pad=0.15", "facecolor": style.INK, "edgecolor": "white"}
        look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 5, "bbox": arrow}
        axes.annotate(
            " " * 9,
            corner[0],
            (-17, -27),
            corner[1],
            "offset points",
            rotation=-90 - source,
            **look,
        )
