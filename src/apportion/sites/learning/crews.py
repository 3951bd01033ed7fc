"""What the fire network sees: the 7 by 7 cells around the crew that is about to move.

Two unpadded 3 by 3 convolutions turn that window into one logit for each of the nine cells that
the crew can move to. Fire beyond the window shows in the pull on those nine cells. All crews
share the network, and no channel depends on the size of the grid.
"""

from typing import NamedTuple

import numpy as np

from apportion.core.arrays import Bools, Ints
from apportion.sites.compiled import kernel
from apportion.sites.simulator import Batch, Codes, Counts, Singles, engine
from apportion.sites.wildfire.kernel import (
    CLAIMED,
    DEFAULT,
    VULNERABLE,
    Fires,
    Landscape,
    assess,
    fight,
    find_fire,
    move,
    new_fires,
    pick_target,
)
from apportion.sites.wildfire.model import Wildfire

(
    FIRE,  # 1 where a cell burns.
    THREAT,  # The cells that it is expected to light, over the mean of all burning cells.
    FUEL,  # For an unburnt cell, how readily it would pass fire on.
    CREWS,  # The other crews, up to 1 for a crowd.
    NEARER,  # On the nine cells: how much nearer each is to the default policy's target.
    PULL,  # On the nine cells: the best threat for its distance from there, less that from here.
    MASS,  # On the nine cells: the same for the sum over all fires, by squared distance.
    LOAD,  # On the nine cells: the crews for each burning cell, up to 1.
) = range(8)
CHANNELS, REACH = 8, 3
WINDOW = 2 * REACH + 1
MOVES, STAY = 9, 4
"""Move m goes m // 3 − 1 rows south and m % 3 − 1 columns east."""


class CrewWindow(NamedTuple):
    """What one crew sees in each episode.

    Attributes:
        window: Shape (CHANNELS, WINDOW, WINDOW, episodes); 0 off the grid.
        feasible: The moves that stay on the grid, (episodes, MOVES).
        default: The default policy's move, (episodes,).
    """

    window: Singles
    feasible: Bools
    default: Ints


def describe_window(site: Wildfire, batch: Batch, claims: Counts, crew: int) -> CrewWindow:
    """Describe a crew's surroundings.

    ``claims`` (episodes, crews) holds the default target of each crew that has moved in this
    round, and gains this crew's.
    """
    episodes, land = len(batch.keys), engine(site).arrays
    window = np.zeros((episodes, CHANNELS, WINDOW, WINDOW), np.float32)
    default = np.full(episodes, STAY)
    _fill_windows(land, batch, new_fires(len(land.fuel)), claims, crew, window, default)
    return CrewWindow(window.transpose(1, 2, 3, 0), feasible_moves(site, batch, crew), default)


def feasible_moves(site: Wildfire, batch: Batch, crew: int) -> Bools:
    """The moves that keep a crew on the grid, (episodes, MOVES)."""
    rows, columns = site.terrain.shape
    row, column = np.divmod(batch.detail[:, crew, None], columns)
    down, right = np.divmod(np.arange(MOVES), 3)
    row, column = row + down - 1, column + right - 1
    feasible: Bools = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    return feasible


@kernel
def _add_surroundings(
    land: Landscape, status: Codes, crews: Counts, crew: int, window: Singles
) -> None:
    row, column = divmod(crews[crew], land.columns)
    for down in range(max(-REACH, -row), min(REACH + 1, land.rows - row)):
        for right in range(max(-REACH, -column), min(REACH + 1, land.columns - column)):
            cell = (row + down) * land.columns + column + right
            if status[cell] == VULNERABLE:
                window[FUEL, REACH + down, REACH + right] = land.fuel[cell]
    for other in range(len(crews)):
        other_row, other_column = divmod(crews[other], land.columns)
        y, x = REACH + other_row - row, REACH + other_column - column
        if other != crew and 0 <= y < WINDOW and 0 <= x < WINDOW:
            window[CREWS, y, x] = (1 + window[CREWS, y, x]) / 2


@kernel
def _add_fires(fires: Fires, count: int, row: int, column: int, window: Singles) -> None:
    mean = 0.0
    for slot in range(count):
        mean += fires.threat[slot] / count
    for slot in range(count):
        down, right = fires.row[slot] - row, fires.column[slot] - column
        threat = fires.threat[slot] / mean
        if max(abs(down), abs(right)) <= REACH:
            window[FIRE, REACH + down, REACH + right] = 1
            window[THREAT, REACH + down, REACH + right] = threat
        for y in range(REACH - 1, REACH + 2):
            for x in range(REACH - 1, REACH + 2):
                near = 1 / (1 + max(abs(down + REACH - y), abs(right + REACH - x)))
                window[PULL, y, x] = max(window[PULL, y, x], threat * near)
                window[MASS, y, x] += threat * near * near
    for channel in (PULL, MASS):
        here = window[channel, REACH, REACH]
        for y in range(REACH - 1, REACH + 2):
            for x in range(REACH - 1, REACH + 2):
                window[channel, y, x] = (
                    4 * (window[channel, y, x] - here) / (window[channel, y, x] + here)
                )


@kernel
def _fill_windows(
    land: Landscape,
    batch: Batch,
    fires: Fires,
    claims: Counts,
    crew: int,
    windows: Singles,
    default: Ints,
) -> None:
    for episode in range(len(batch.keys)):
        status, crews, window = batch.status[episode], batch.detail[episode], windows[episode]
        count = find_fire(status, fires)
        if count == 0:
            continue
        assess(land, status, fires, count)
        for other in range(crew):
            for slot in range(count):
                if fires.cell[slot] == claims[episode, other]:
                    fires.threat[slot] *= CLAIMED
        target = pick_target(land, status, crews, crew, fires, count, np.int64(DEFAULT))
        claims[episode, crew] = fires.cell[target]
        row, column = divmod(crews[crew], land.columns)
        down, right = fires.row[target] - row, fires.column[target] - column
        default[episode] = STAY + 3 * np.sign(down) + np.sign(right)
        _add_surroundings(land, status, crews, crew, window)
        _add_fires(fires, count, row, column, window)
        for y in range(-1, 2):
            for x in range(-1, 2):
                gain = abs(down) + abs(right) - abs(down - y) - abs(right - x)
                window[NEARER, REACH + y, REACH + x] = gain
                window[LOAD, REACH + y, REACH + x] = len(crews) / (len(crews) + count)


@kernel
def make_moves(land: Landscape, batch: Batch, crew: int, moves: Ints) -> None:
    """Move one crew in each episode."""
    for row in range(len(moves)):
        down, right = divmod(moves[row], 3)
        move(land, batch.status[row], batch.detail[row], crew, down - 1, right - 1)


@kernel
def finish_moves(land: Landscape, batch: Batch, fires: Fires, first: int) -> None:
    """Let the default policy make the step's moves from number ``first`` on, in each episode."""
    for row in range(len(batch.keys)):
        count = find_fire(batch.status[row], fires)
        fight(land, batch.status[row], batch.detail[row], fires, count, np.int64(DEFAULT), first)
