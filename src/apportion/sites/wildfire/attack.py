"""Compiled crews on the physical fire: they travel to its edge, and put it out metre by metre.

A crew has one task at a time, and the fire moves on until the next task ends. A task is a row of
``Batch.tasks``: where the crew set out from, where it is going, when it will be done, whether it
will then have put out a cell, the share of a cell's work that it is spared on its first,
whether it goes round the fire anticlockwise, and whether it will arrive wherever it is first sent.

The default policy is anchor and flank. Even crews join crew 0, and odd crews join crew 1. These
two divisions start side by side, and each extends an unbroken line its own way round the fire.
"""

import math

import numpy as np

from apportion.core.arrays import Floats
from apportion.sites.compiled import Index, kernel
from apportion.sites.simulator import Batch, Codes, Counts
from apportion.sites.streams import ENDING, POLICY, stream, uniform
from apportion.sites.wildfire.front import (
    Front,
    Ground,
    ellipse,
    open_sides,
    resume,
    spread_until,
    wind_at,
)
from apportion.sites.wildfire.kernel import (
    BURNING,
    DEFAULT,
    EXTINGUISHED,
    NEAREST_FIRE,
    NONE,
    RANDOM,
    VULNERABLE,
)

PLACE, GOAL, DONE, WORKS, SPARED, ANTICLOCKWISE, ARRIVING = range(7)
TASK_FIELDS = 7

_DIVISIONS = 2
_RING = np.array([(-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1)])

_LEG = 5.0  # Minutes of travel after which a crew looks again at where it is going.
_EDGE = np.array([1, 1, math.sqrt(2), 1 + math.sqrt(2), 4])  # Cell widths, by the sides open.
_PATIENCE = 30.0  # Minutes of travel that halve the worth of a place to start.
_HOLDS = 0.3  # A line is best begun where the fire spreads at under this share of its rate.
_ANCHORED = 3.0  # The default policy's extra weight on a cell beside a barrier or another crew.


@kernel
def _metres(ground: Ground, one: int, other: int) -> float:
    row, column = divmod(one, ground.columns)
    to_row, to_column = divmod(other, ground.columns)
    return math.hypot((to_row - row) * ground.height, (to_column - column) * ground.width)


@kernel
def _leg(ground: Ground) -> float:
    return max(_LEG * ground.travel, 2 * max(ground.height, ground.width))


@kernel
def _line_rate(ground: Ground, tasks: Floats, crew: int, rule: Index) -> float:
    """A crew's rate of work, with that of the crews that have caught up with its division."""
    present, place = 1, int(tasks[crew, PLACE])
    for other in range(crew + _DIVISIONS, len(tasks) if rule == DEFAULT else 0, _DIVISIONS):
        present += _metres(ground, place, int(tasks[other, GOAL])) <= 2 * _leg(ground)
    return present * ground.line


@kernel
def _worth(
    ground: Ground, front: Front, status: Codes, tasks: Floats, cell: int, wind: int, line: float
) -> float:
    """How fast a cell's fire is destroying value, discounted where it would outrun the line."""
    k, a, b = ellipse(ground, cell, wind, 0.0)
    row, column = divmod(cell, ground.columns)
    threat, weight = 1e-9, 1.0
    for down in range(max(-1, -row), min(2, ground.rows - row)):
        for right in range(max(-1, -column), min(2, ground.columns - column)):
            beside = cell + down * ground.columns + right
            if front.closed[beside] or (status[beside] == BURNING and _is_taken(tasks, beside)):
                weight = _ANCHORED
            elif status[beside] == VULNERABLE and k > 0:
                rate = 1 / (k * max(1 - (a * down + b * right) / math.hypot(down, right), 1e-3))
                threat = max(
                    threat, ground.value[beside] * rate / (1 + (rate / line / _HOLDS) ** 4)
                )
    return weight * threat


@kernel
def _is_taken(tasks: Floats, cell: int) -> bool:
    taken = False
    for crew in range(len(tasks)):
        taken |= tasks[crew, WORKS] > 0 and tasks[crew, GOAL] == cell
    return taken


@kernel
def _target(
    ground: Ground, front: Front, status: Codes, tasks: Floats, crew: int, rule: Index, reach: Index
) -> int:
    """The best burning cell within ``reach`` that no other crew is putting out, or −1."""
    place, wind = int(tasks[crew, PLACE]), wind_at(ground.winds, tasks[crew, DONE])
    row, column = divmod(place, ground.columns)
    left, right = max(column - reach, 0), min(column + reach + 1, ground.columns)
    # A lone crew has nobody to hold the start of its line, so it needs a slower edge.
    line = _line_rate(ground, tasks, crew, rule) * (1 if len(tasks) > 1 else 0.3)
    best, target = -np.inf, -1
    for near in range(max(row - reach, 0), min(row + reach + 1, ground.rows)):
        for cell in range(near * ground.columns + left, near * ground.columns + right):
            if status[cell] != BURNING:
                continue
            worth = 1 / (_PATIENCE + _metres(ground, place, cell) / ground.travel)
            if rule == DEFAULT:
                worth *= _worth(ground, front, status, tasks, cell, wind, line)
            if worth > best and not _is_taken(tasks, cell):
                best, target = worth, cell
    return target


@kernel
def _along_edge(ground: Ground, front: Front, status: Codes, tasks: Floats, crew: int) -> int:
    """The burning cell that continues a crew's line with no gap outside it, or −1.

    This is Moore's tracing of a boundary. The crew turns about if its own way is finished.
    """
    row, column = divmod(int(tasks[crew, PLACE]), ground.columns)
    for _ in range(2 if status[int(tasks[crew, PLACE])] == EXTINGUISHED else 0):
        outside = False
        for turn in range(len(_RING) + 1):
            down, right = _RING[(-turn if tasks[crew, ANTICLOCKWISE] else turn) % len(_RING)]
            inside = 0 <= row + down < ground.rows and 0 <= column + right < ground.columns
            cell = (row + down) * ground.columns + column + right
            if inside and outside and status[cell] == BURNING and not _is_taken(tasks, cell):
                return int(cell)
            outside = inside and status[cell] == VULNERABLE and not front.closed[cell]
        tasks[crew, ANTICLOCKWISE] = 1 - tasks[crew, ANTICLOCKWISE]
    return -1


@kernel
def _set_out(
    ground: Ground, front: Front, status: Codes, task: Floats, target: int, line: float
) -> None:
    """Begin to travel towards a cell, or to put it out if it burns and is within one leg."""
    place, size = int(task[PLACE]), math.sqrt(ground.height * ground.width)
    metres, leg = _metres(ground, place, target), _leg(ground)
    if metres > leg:
        row, column = divmod(place, ground.columns)
        to_row, to_column = divmod(target, ground.columns)
        row += round((to_row - row) * leg / metres)
        target = row * ground.columns + column + round((to_column - column) * leg / metres)
        task[DONE] += _metres(ground, place, target) / ground.travel
    elif line and status[target] == BURNING:
        edge = _EDGE[open_sides(status, front.closed, ground.columns, target)]
        task[DONE] += max(metres - 1.5 * size, 0) / ground.travel
        task[DONE] += (edge - task[SPARED]) * size / min(line, max(ground.travel, ground.line))
        task[WORKS], task[SPARED] = 1, 0
    else:
        task[DONE] += max(metres, size) / ground.travel if line or metres else _LEG / 2
    task[GOAL] = target


@kernel
def _finish(
    ground: Ground, front: Front, status: Codes, tasks: Floats, crew: int, rule: int
) -> int:
    """End a task; count the cells put out. A crew keeps up with an edge that moved by a cell."""
    goal, works, cell = int(tasks[crew, GOAL]), tasks[crew, WORKS], -1
    tasks[crew, WORKS] = 0
    if works and rule == DEFAULT:
        cell = _along_edge(ground, front, status, tasks, crew)
    tasks[crew, PLACE] = goal
    if works and cell < 0:
        cell = _target(ground, front, status, tasks, crew, np.int64(NEAREST_FIRE), np.int64(1))
    if cell < 0:
        return 0
    status[cell], front.closed[cell] = EXTINGUISHED, True
    tasks[crew, PLACE] = tasks[crew, GOAL] = cell
    return 1


@kernel
def _choose(
    ground: Ground, front: Front, status: Codes, tasks: Floats, crew: int, rule: int, key: np.uint64
) -> int:
    """The cell that a built-in policy sends a crew to; its own if there is nothing to do."""
    place, widest = int(tasks[crew, PLACE]), max(ground.rows, ground.columns)
    target, reach = -1, 0
    if rule == RANDOM:
        way = int(9 * uniform(stream(key, POLICY, crew), int(1000 * tasks[crew, DONE])))
        row, column = divmod(place, ground.columns)
        row = min(max(row + way // 3 - 1, 0), ground.rows - 1)
        return row * ground.columns + min(max(column + way % 3 - 1, 0), ground.columns - 1)
    if rule == DEFAULT:
        if crew >= _DIVISIONS:
            return int(tasks[crew % _DIVISIONS, GOAL])
        target, reach = _along_edge(ground, front, status, tasks, crew), widest - 1
    while target < 0 and reach < widest:
        reach = 3 * reach + 1
        target = _target(ground, front, status, tasks, crew, rule, reach)
    return place if target < 0 else target


@kernel
def run_attack(
    ground: Ground,
    batch: Batch,
    front: Front,
    rule: int,
    crews: int,
    losses: Floats,
    active: Counts,
) -> None:
    """Advance each episode by ``losses.shape[1]`` steps, with its first ``crews`` crews at work.

    Under the rule ``NONE``, the cell where a policy outside the kernel has left a crew in
    ``batch.detail`` is its order. It goes there, and then to the nearest fire.
    """
    for row in range(len(batch.keys)):
        status, lit, key = batch.status[row], batch.lit[row], batch.keys[row]
        tasks, orders, clock = batch.tasks[row, :crews], batch.detail[row], batch.clock[row]
        until = (clock + losses.shape[1]) * ground.minutes
        count = resume(ground, front, status, lit, key, until)
        for crew in range(crews):
            if tasks[crew, SPARED] < 0:
                tasks[crew, SPARED] = 1 - uniform(stream(key, ENDING, clock), crew)
                tasks[crew, ANTICLOCKWISE] = crew % _DIVISIONS
            tasks[crew, DONE] = max(tasks[crew, DONE], clock * ground.minutes)
            if rule != NONE:
                orders[crew] = -1
        for step in range(losses.shape[1]):
            end = (clock + step + 1) * ground.minutes
            while count:
                crew = int(np.argmin(tasks[:, DONE])) if crews else 0
                now = min(tasks[crew, DONE], end) if crews else end
                loss, more = spread_until(ground, front, status, lit, now)
                losses[row, step] += loss
                count += more
                if now == end:
                    break
                count -= _finish(ground, front, status, tasks, crew, rule)
                target = int(orders[crew])
                reached = target == tasks[crew, PLACE] and status[target] != BURNING
                if target < 0 or reached or _is_taken(tasks, target):
                    orders[crew] = -1
                    own = NEAREST_FIRE if rule == NONE else rule
                    target = _choose(ground, front, status, tasks, crew, own, key)
                follows = rule == DEFAULT and crew >= _DIVISIONS
                line = 0.0 if follows else _line_rate(ground, tasks, crew, rule)
                if tasks[crew, ARRIVING]:
                    tasks[crew, PLACE], tasks[crew, ARRIVING] = target, 0
                _set_out(ground, front, status, tasks[crew], target, line)
                if tasks[crew, GOAL] == target:
                    orders[crew] = -1
            active[row, step] = count
        for crew in range(crews):
            orders[crew] = tasks[crew, GOAL]
        batch.clock[row] += losses.shape[1]
