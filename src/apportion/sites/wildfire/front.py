"""The compiled physical fire: the least time in which it can travel to each cell's centre.

Each cell spreads fire as an ellipse, from its rear focus. Fire travels in straight lines between
centres, at the rate of each cell that it crosses, and cells catch in order of time, as in Finney's
minimum travel time method (2002). Nothing here depends on the length of a step. Times are minutes
from step 0, and vectors are metres (south, east).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apportion.core.arrays import Bools, Floats
from apportion.sites.compiled import Index, kernel, leaf_kernel
from apportion.sites.simulator import Codes, Counts, Singles
from apportion.sites.streams import SPREAD, stream, uniform
from apportion.sites.wildfire.heap import bring_forward, pop_earliest
from apportion.sites.wildfire.kernel import BURNING, BURNT, EXTINGUISHED, VULNERABLE
from apportion.sites.wildfire.stencil import ALIGNMENT, CROSSED, OFFSETS, SHARES, SIDES, STARTS

_SHAPE_POINTS, _MIDDLE_PHI = 1024, 8.0
SHAPE_PHIS = _MIDDLE_PHI * np.arange(_SHAPE_POINTS + 1) / np.arange(_SHAPE_POINTS, -1, -1).clip(0.1)
"""The φ at which eccentricities are tabulated, as working them out took a third of the time."""
_WINDS_KEPT = 8
_PACE, _VEER, _HEAD_START, _UNTIL, _SEEN = range(5)


class Ground(NamedTuple):
    """A site in real units, as kernels read it.

    Attributes:
        calm: Each cell's rate of spread with no wind or slope, or 0 if it cannot burn, (cells,).
        grade: Its rise in a metre to the south and to the east, (cells, 2).
        value: What is lost if it burns, (cells,).
        fuel: Its row of the next two, (cells,).
        response: A ``Spread``'s slope_gain and most, (fuels, 2).
        shapes: The eccentricity at each of ``SHAPE_PHIS``, (fuels, points).
        winds: When each wind ends, the unit vector that it blows along, and then its φ in each
            fuel, (winds, 3 + fuels).
        height, width: Of a cell.
        minutes: The length of a step.
        rate_sd, direction_sd: The spread between episodes of log(rate), and of the bearing.
        travel, line: The metres that a crew travels, and that it puts out, in a minute.
    """

    calm: Singles
    grade: Singles
    value: Floats
    fuel: NDArray[np.uint8]
    response: Floats
    shapes: Floats
    winds: Floats
    rows: int
    columns: int
    height: float
    width: float
    minutes: float
    rate_sd: float
    direction_sd: float
    travel: float
    line: float


class Front(NamedTuple):
    """Scratch arrays for one episode.

    Attributes:
        due: The earliest arrival found for each cell.
        heap, slots: The cells that are due, earliest first.
        way: The offset by which it comes.
        closed: Whether fire cannot cross the cell.
        ellipses: k, a, b by wind and cell: a vector v takes k(|v| − a·v₀ − b·v₁) minutes.
        stamps: The wind, counted from 1, of each of the ``ellipses``.
        episode: What the episode drew, when its run ends, and when its fire was observed.
    """

    due: Floats
    heap: Counts
    slots: Counts
    way: NDArray[np.uint8]
    closed: Bools
    ellipses: Singles
    stamps: Counts
    episode: Floats


def new_front(ground: Ground) -> Front:
    """Allocate scratch arrays. Each thread needs its own."""
    cells, kept = len(ground.calm), min(len(ground.winds), _WINDS_KEPT)
    return Front(
        np.empty(cells),
        np.empty(cells + 1, np.int32),
        np.empty(cells, np.int32),
        np.empty(cells, np.uint8),
        np.empty(cells, np.bool_),
        np.empty((kept, cells, 3), np.float32),
        np.empty((kept, cells), np.int32),
        np.empty(5),
    )


@leaf_kernel
def ellipse(ground: Ground, cell: Index, wind: Index, veer: float) -> tuple[float, float, float]:
    """A cell's k, a and b under one wind, turned by atan(``veer``); zeros if it cannot burn."""
    if ground.calm[cell] == 0:
        return 0.0, 0.0, 0.0
    fuel, to_south, to_east = (
        np.int64(ground.fuel[cell]),
        ground.winds[wind, 1],
        ground.winds[wind, 2],
    )
    up_south, up_east = float(ground.grade[cell, 0]), float(ground.grade[cell, 1])
    south, east = to_south + veer * to_east, to_east - veer * to_south
    rise, steep = south * up_south + east * up_east, up_south**2 + up_east**2
    by_wind = ground.winds[wind, 3 + fuel] / math.sqrt(1 + veer**2 + rise**2)
    by_slope = ground.response[fuel, 0] * math.sqrt(steep / (1 + steep))
    south, east = by_wind * south + by_slope * up_south, by_wind * east + by_slope * up_east
    rise = south * up_south + east * up_east
    length = math.sqrt(south**2 + east**2 + rise**2)
    if length < 1e-9:
        return 1 / ground.calm[cell], 0.0, 0.0
    phi = min(length, ground.response[fuel, 1])
    place = _SHAPE_POINTS * phi / (phi + _MIDDLE_PHI)
    below, above = ground.shapes[fuel, int(place)], ground.shapes[fuel, int(place) + 1]
    eccentricity = below + (place - int(place)) * (above - below)
    return (
        1 / (ground.calm[cell] * (1 + phi) * (1 - eccentricity)),
        eccentricity * (south + rise * up_south) / length,
        eccentricity * (east + rise * up_east) / length,
    )


@leaf_kernel
def wind_at(winds: Floats, time: float) -> int:
    """The row of the wind that blows at this time."""
    low, high = 0, len(winds) - 1
    while low < high:  # np.searchsorted would make a view of the column on every call.
        middle = (low + high) // 2
        low, high = (middle + 1, high) if winds[middle, 0] <= time else (low, middle)
    return low


@leaf_kernel
def _keep(
    ground: Ground, ellipses: Singles, stamps: Counts, cell: Index, wind: int, veer: float
) -> None:
    kept = wind % _WINDS_KEPT
    k, a, b = ellipse(ground, cell, wind, veer)
    ellipses[kept, cell, 0], ellipses[kept, cell, 1], ellipses[kept, cell, 2] = k, a, b
    stamps[kept, cell] = wind + 1


@leaf_kernel
def is_clear(closed: Bools, columns: int, source: int, way: Index) -> bool:
    """Whether a line crosses no closed cell, and passes between no two that touch at a corner."""
    for at in range(STARTS[way] + 1, STARTS[way + 1]):
        if closed[source + CROSSED[at, 0] * columns + CROSSED[at, 1]]:
            return False
    one = source + SIDES[way, 0] * columns + SIDES[way, 1]
    return not (closed[one] and closed[source + SIDES[way, 2] * columns + SIDES[way, 3]])


@leaf_kernel
def send(
    ground: Ground,
    front: Front,
    status: Codes,
    lit: Floats,
    source: int,
    ways: tuple[Index, int],
) -> None:
    """Send fire from a lit cell along a range of offsets, and note each arrival that is earliest.

    A cell that was observed burning has its fire some way towards its edge, not at its centre.
    """
    due, closed, ellipses, stamps = front.due, front.closed, front.ellipses, front.stamps
    heap, slots = front.heap, front.slots
    winds, grade, columns = ground.winds, ground.grade, ground.columns
    pace, veer, until = front.episode[_PACE], front.episode[_VEER], front.episode[_UNTIL]
    head_start = front.episode[_HEAD_START] if lit[source] == front.episode[_SEEN] else 0.0
    row, column = divmod(source, columns)
    first_wind = wind_at(winds, lit[source])
    kept = first_wind % _WINDS_KEPT
    if stamps[kept, source] != first_wind + 1:
        _keep(ground, ellipses, stamps, source, first_wind, veer)
    head_south, head_east = ellipses[kept, source, 1], ellipses[kept, source, 2]
    eccentricity = math.sqrt(head_south**2 + head_east**2)
    for way in range(np.uint64(ways[0]), np.uint64(ways[1])):
        if ALIGNMENT[way] > eccentricity:
            break
        down, right = OFFSETS[way, 0], OFFSETS[way, 1]
        south, east = down * ground.height, right * ground.width
        flat, ahead = south**2 + east**2, head_south * south + head_east * east
        if ALIGNMENT[way] > 0 and ahead * abs(ahead) < ALIGNMENT[way] ** 2 * flat:
            continue
        if not (0 <= row + down < ground.rows and 0 <= column + right < columns):
            continue
        target = np.uint64(source + down * columns + right)
        if status[target] != VULNERABLE or closed[target]:
            continue
        time, wind, limit = lit[source], first_wind, min(until, due[target])
        left = 1 - head_start / max(abs(down), abs(right)) if head_start else 1.0
        while True:
            whole, slot = 0.0, np.uint64(wind % _WINDS_KEPT)
            for at in range(np.uint64(STARTS[way]), np.uint64(STARTS[np.int64(way) + 1])):
                cell = np.uint64(source + CROSSED[at, 0] * columns + CROSSED[at, 1])
                if stamps[slot, cell] != wind + 1:
                    _keep(ground, ellipses, stamps, np.int64(cell), wind, veer)
                rise = grade[cell, 0] * south + grade[cell, 1] * east
                along = ellipses[slot, cell, 1] * south + ellipses[slot, cell, 2] * east
                whole += SHARES[at] * ellipses[slot, cell, 0] * (math.sqrt(flat + rise**2) - along)
            whole *= pace
            change = winds[wind, 0]
            if time + left * whole <= change or change > limit:
                time += left * whole
                break
            left, time, wind = left - (change - time) / whole, change, wind + 1
        if (
            time < due[target]
            and time <= until
            and is_clear(closed, columns, source, np.int64(way))
        ):
            due[target], front.way[target] = time, way
            bring_forward(heap, slots, due, np.int64(target))


@leaf_kernel
def reroute(ground: Ground, front: Front, status: Codes, lit: Floats, cell: int) -> None:
    """Find a cell's earliest arrival afresh, after a crew has cut the line that it came by."""
    front.due[cell] = np.inf
    row, column = divmod(cell, ground.columns)
    for way in range(len(OFFSETS)):
        from_row, from_column = row - OFFSETS[way, 0], column - OFFSETS[way, 1]
        if 0 <= from_row < ground.rows and 0 <= from_column < ground.columns:
            source = from_row * ground.columns + from_column
            if lit[source] < np.inf and status[source] != EXTINGUISHED:
                send(ground, front, status, lit, source, (way, way + 1))


@leaf_kernel
def open_sides(status: Codes, closed: Bools, columns: int, cell: int) -> int:
    """How many sides a cell shares with cells that could yet burn."""
    column, count = cell % columns, 0
    for beside, inside in (
        (cell - columns, cell >= columns),
        (cell + columns, cell + columns < len(status)),
        (cell - 1, column > 0),
        (cell + 1, column + 1 < columns),
    ):
        if inside and status[beside] == VULNERABLE and not closed[beside]:
            count += 1
    return count


@leaf_kernel
def burn_out(status: Codes, closed: Bools, columns: int, cell: int) -> int:
    """Let a cell and its four neighbours burn out if no fuel is beside them; count those."""
    count = 0
    for near in (cell, cell - columns, cell + columns, cell - 1, cell + 1):
        burning = 0 <= near < len(status) and status[near] == BURNING
        if burning and not open_sides(status, closed, columns, near):
            status[near] = BURNT
            count += 1
    return count


@kernel
def resume(
    ground: Ground,
    front: Front,
    status: Codes,
    lit: Floats,
    key: np.uint64,
    until: float,
) -> int:
    """Set the scratch arrays for an episode's state; count the burning cells."""
    draws = stream(key, SPREAD, 0)
    radius = math.sqrt(-2 * math.log1p(-uniform(draws, np.int64(0))))
    angle = 2 * math.pi * uniform(draws, np.int64(1))
    # Area goes as the square of the rate, and the shift leaves the mean of that square at 1.
    front.episode[_PACE] = math.exp(ground.rate_sd * (ground.rate_sd + radius * math.cos(angle)))
    front.episode[_VEER] = math.tan(
        min(max(ground.direction_sd * radius * math.sin(angle), -1.5), 1.5)
    )
    front.episode[_HEAD_START] = uniform(draws, np.int64(2))
    front.episode[_UNTIL], front.episode[_SEEN] = until, lit[-1]
    front.due[:], front.stamps[:] = np.inf, 0
    closed, calm = front.closed, ground.calm
    for cell in range(len(status)):
        spent = status[cell] == EXTINGUISHED or (status[cell] == BURNT and lit[cell] == np.inf)
        closed[cell] = spent or calm[cell] == 0
    front.heap[0], front.slots[:] = 0, 0
    count = 0
    for cell in range(len(status)):
        if lit[cell] < np.inf and status[cell] != EXTINGUISHED:
            edge = open_sides(status, closed, ground.columns, cell) > 0
            status[cell] = BURNING if edge else BURNT
            count += edge
            send(ground, front, status, lit, cell, (np.int64(0), len(OFFSETS)))
    return count


@leaf_kernel
def spread_until(
    ground: Ground, front: Front, status: Codes, lit: Floats, end: float
) -> tuple[float, int]:
    """Light every cell that is due by ``end``; give the loss, and the rise in cells burning."""
    loss, more, columns, closed = 0.0, 0, ground.columns, front.closed
    heap, slots, due = front.heap, front.slots, front.due
    while heap[0] and due[heap[1]] <= end:
        cell = pop_earliest(heap, slots, due)
        way = np.int64(front.way[cell])
        source = cell - OFFSETS[way, 0] * columns - OFFSETS[way, 1]
        if status[source] == EXTINGUISHED or not is_clear(closed, columns, source, way):
            reroute(ground, front, status, lit, cell)
            continue
        status[cell], lit[cell] = BURNING, due[cell]
        loss += ground.value[cell]
        more += 1 - burn_out(status, closed, columns, cell)
        send(ground, front, status, lit, cell, (np.int64(0), len(OFFSETS)))
    return loss, more
