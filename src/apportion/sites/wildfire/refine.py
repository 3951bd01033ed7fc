"""Split a coarse grid's cells, so that a short look ahead can show what crews do on it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apportion.sites.wildfire.model import Wildfire, crew_base
from apportion.sites.wildfire.state import Cell, WildfireState
from apportion.sites.wildfire.terrain import Terrain

_CELLS_WORKED = 8  # The cells that one crew should be able to put out within the look ahead.
_MOST_CELLS = 250_000


def refined(site: Wildfire, state: WildfireState, steps: int) -> tuple[Wildfire, WildfireState]:
    """The same fire on smaller cells, if it needs them and has not yet been advanced.

    A line of two or three large cells holds nothing, as the fire steps round it, so a large fire
    on a coarse map would seem to gain nothing from crews.
    """
    if site.model != "physical" or site.loss_unit == "cells" or not _is_fresh(site, state):
        return site, state
    worked = steps * site.step_minutes * site._ground.line / site.terrain.cell_size
    parts = min(math.ceil(_CELLS_WORKED / worked), math.isqrt(_MOST_CELLS // state.status.size))
    if parts < 2:
        return site, state
    base = crew_base(site)
    fine = replace(
        site,
        terrain=_split_terrain(site, parts),
        base=base and (base[0] * parts + parts // 2, base[1] * parts + parts // 2),
        observed=None,
        ignition=None,
        ignitions=0,
    )
    status = _split(state.status, parts)
    if state.timing is not None and np.isinf(state.timing.lit[-1]):  # Ignitions are points.
        status[:] = Cell.VULNERABLE
        status[parts // 2 :: parts, parts // 2 :: parts] = state.status
    return fine, WildfireState(status, crews=state.crews * parts + parts // 2, step=state.step)


def _is_fresh(site: Wildfire, state: WildfireState) -> bool:
    site._check(state)
    return state.timing is None or state.timing.lit.min() == state.step * site.step_minutes


def _split(cells: NDArray[Any], parts: int) -> NDArray[Any]:
    return cells.repeat(parts, axis=0).repeat(parts, axis=1)


def _split_terrain(site: Wildfire, parts: int) -> Terrain:
    land, place = site.terrain, site.terrain.georeference
    heights = _split(land.elevation, parts)
    for axis, index in enumerate(np.indices(heights.shape)):
        from_centre = ((index % parts + 0.5) / parts - 0.5) * place.metres[axis] / place.unit
        heights += from_centre * _split(site._ground.grade[:, axis].reshape(land.shape), parts)
    metres = place.metres[0] / parts, place.metres[1] / parts
    return Terrain(
        _split(land.vegetation, parts),
        density=_split(land.density, parts),
        elevation=heights,
        burnable=_split(land.burnable, parts),
        cell_size=land.cell_size / parts,
        fuel_models=None if land.fuel_models is None else _split(land.fuel_models, parts),
        values=None if land.values is None else _split(land.values, parts) / parts**2,
        georeference=replace(place, dx=place.dx / parts, dy=place.dy / parts, metres=metres),
    )
