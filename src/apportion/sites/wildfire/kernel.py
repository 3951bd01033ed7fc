"""The paper's compiled wildfire: equation 31 of Scaglione and Karakoç, and the built-in policies.

A step costs time in proportion to the cells that are burning, not to the grid. Cells are numbered
row by row. A kernel that takes ``fires`` also takes ``count``, the number of entries of those lists
that are in use.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apportion.core.arrays import Floats, Ints
from apportion.sites.compiled import Index, kernel
from apportion.sites.simulator import Batch, Codes, Counts
from apportion.sites.streams import ENDING, POLICY, SPREAD, stream, uniform
from apportion.sites.wildfire.state import Cell

POLICIES = ("none", "random", "nearest-fire", "default")
NONE, RANDOM, NEAREST_FIRE, DEFAULT = range(4)
VULNERABLE, BURNING, BURNT, EXTINGUISHED = map(int, Cell)

# The default policy's worth of a cell that threatens nothing, and the shares of its worth that a
# cell keeps when another crew is nearer, and when another crew has just set out for it.
BASE_THREAT, YIELDED, CLAIMED = 0.01, 0.3, 0.5


class Landscape(NamedTuple):
    """A site as kernels read it.

    Attributes:
        chances: The chance that each cell lights each neighbour in a step, (cells, 8).
        fuel: Each cell's (1 + v)(1 + d), or 0 if it cannot burn, (cells,).
        offsets: What to add to a cell's number to reach each neighbour, (8,).
        speed: Moves that a crew makes in a step.
        substeps: The parts of a step in which the fire moves. Chances are for one part.
        instant: Whether a crew puts out a cell by landing on it. On the physical fire a move only
            says where a trained policy wants the crew.
    """

    chances: NDArray[np.float32]
    fuel: Floats
    offsets: Ints
    rows: int
    columns: int
    burnout: float
    speed: int
    substeps: int
    instant: bool


class Fires(NamedTuple):
    """Scratch lists of the burning cells of one episode, with room for the whole grid.

    ``threat`` is the number of cells that each is expected to light in the next step, plus
    ``BASE_THREAT``.
    """

    cell: Counts
    row: Counts
    column: Counts
    threat: Floats


def new_fires(cells: int) -> Fires:
    """Allocate scratch lists. Each thread needs its own."""
    cell, row, column = np.empty((3, cells), dtype=np.int32)
    return Fires(cell, row, column, np.empty(cells))


@kernel
def find_fire(status: Codes, fires: Fires) -> int:
    """List the burning cells, and count them."""
    count = 0
    for cell in range(len(status)):
        if status[cell] == BURNING:
            fires.cell[count] = cell
            count += 1
    return count


@kernel
def assess(land: Landscape, status: Codes, fires: Fires, count: int) -> None:
    """Fill in the place and threat of each listed cell."""
    for slot in range(count):
        cell = fires.cell[slot]
        fires.row[slot], fires.column[slot] = divmod(cell, land.columns)
        threat = BASE_THREAT
        for way in range(8):
            chance = land.chances[cell, way]
            if chance > 0 and status[cell + land.offsets[way]] == VULNERABLE:
                threat += chance
        fires.threat[slot] = threat


@kernel
def pick_target(
    land: Landscape, status: Codes, crews: Counts, crew: int, fires: Fires, count: int, rule: Index
) -> int:
    """The slot of the burning cell that a crew should head for, or −1 if there is none.

    The default policy takes the most threat for the distance, and leaves a cell to a nearer crew
    unless it is much the best. Ties go to the lowest number, so the list's order is immaterial.
    """
    row, column = divmod(crews[crew], land.columns)
    best, target = -np.inf, -1
    for slot in range(count):
        cell = fires.cell[slot]
        if status[cell] != BURNING:
            continue
        down, right = abs(fires.row[slot] - row), abs(fires.column[slot] - column)
        moves = max(down, right)
        if rule == NEAREST_FIRE:
            worth = -(moves + min(down, right) / (moves + 1))
        else:
            worth = fires.threat[slot] / max(moves, 1)
            for other in range(len(crews) if worth >= best else 0):
                other_row, other_column = divmod(crews[other], land.columns)
                gap = max(abs(fires.row[slot] - other_row), abs(fires.column[slot] - other_column))
                if gap < moves:
                    worth *= YIELDED
                    break
        if worth > best or (worth == best and cell < fires.cell[target]):
            best, target = worth, slot
    return target


@kernel
def move(land: Landscape, status: Codes, crews: Counts, crew: int, down: int, right: int) -> None:
    """Move a crew one cell that way, staying on the grid, and put out the fire where it lands."""
    row, column = divmod(crews[crew], land.columns)
    row = min(max(row + min(max(down, -1), 1), 0), land.rows - 1)
    column = min(max(column + min(max(right, -1), 1), 0), land.columns - 1)
    crews[crew] = row * land.columns + column
    if land.instant and status[crews[crew]] == BURNING:
        status[crews[crew]] = EXTINGUISHED


@kernel
def fight(
    land: Landscape,
    status: Codes,
    crews: Counts,
    fires: Fires,
    count: int,
    rule: Index,
    first: Index,
) -> None:
    """Make the step's moves from number ``first`` on: crews take turns, ``speed`` times over."""
    for turn in range(first, land.speed * len(crews)):
        crew = turn % len(crews)
        if crew == 0 or turn == first:
            assess(land, status, fires, count)
        slot = pick_target(land, status, crews, crew, fires, count, rule)
        if slot < 0:
            return
        fires.threat[slot] *= CLAIMED
        row, column = divmod(crews[crew], land.columns)
        move(land, status, crews, crew, fires.row[slot] - row, fires.column[slot] - column)


@kernel
def _random_walk(land: Landscape, status: Codes, crews: Counts, draws: np.uint64) -> None:
    for turn in range(land.speed):
        for crew in range(len(crews)):
            way = int(9 * uniform(draws, crew * land.speed + turn))
            move(land, status, crews, crew, way // 3 - 1, way % 3 - 1)


@kernel
def burn(
    land: Landscape, status: Codes, fires: Fires, count: int, key: np.uint64, step: int
) -> tuple[int, int]:
    """Spread the fire and let cells burn out; count the cells now burning, and the newly lit."""
    sparks, endings = stream(key, SPREAD, step), stream(key, ENDING, step)
    listed, kept = count, 0
    for slot in range(count):
        cell = np.uint32(fires.cell[slot])
        if status[cell] != BURNING:
            continue
        for way in range(8):
            if uniform(sparks, 8 * np.int64(cell) + way) < land.chances[cell, way]:
                beside = cell + land.offsets[way]
                if status[beside] == VULNERABLE:
                    status[beside] = BURNING
                    fires.cell[listed] = beside
                    listed += 1
        if uniform(endings, cell) < land.burnout:
            status[cell] = BURNT
        else:
            fires.cell[kept] = cell
            kept += 1
    for slot in range(count, listed):
        fires.cell[kept] = fires.cell[slot]
        kept += 1
    return kept, listed - count


@kernel
def run_episodes(
    land: Landscape, batch: Batch, fires: Fires, rule: int, lit: Counts, active: Counts
) -> None:
    """Advance each episode by ``lit.shape[1]`` steps, filling ``lit`` and ``active``.

    Once nothing burns an episode is over, and only its clock moves.
    """
    for row in range(len(batch.keys)):
        status, crews, key = batch.status[row], batch.detail[row], batch.keys[row]
        count = find_fire(status, fires)
        for step in range(lit.shape[1]):
            if count == 0:
                break
            now = batch.clock[row] + step
            if rule == RANDOM:
                _random_walk(land, status, crews, stream(key, POLICY, now))
            elif rule != NONE:
                fight(land, status, crews, fires, count, rule, np.int64(0))
            for part in range(now * land.substeps, (now + 1) * land.substeps):
                count, caught = burn(land, status, fires, count, key, part)
                lit[row, step] += caught
            active[row, step] = count
        batch.clock[row] += lit.shape[1]
