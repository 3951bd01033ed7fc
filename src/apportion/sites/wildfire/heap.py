"""A binary heap of cells by the time at which they are due, in which a time can be brought forward.

``heapq`` would need a new entry for each earlier time, and most of the fire's work would go on
dropping the stale ones. ``cells[0]`` is the number of entries, which follow it; ``slots`` holds
each cell's position, or 0.
"""

import numpy as np

from apportion.core.arrays import Floats
from apportion.sites.compiled import Index, leaf_kernel
from apportion.sites.simulator import Counts


@leaf_kernel
def bring_forward(cells: Counts, slots: Counts, due: Floats, cell: Index) -> None:
    """Add a cell, or move it up after its time was lowered."""
    if slots[cell] == 0:
        cells[0] += 1
        slots[cell] = cells[0]
    at = slots[cell]
    while at > 1 and due[cells[at // 2]] > due[cell]:
        cells[at] = cells[at // 2]
        slots[cells[at]] = at
        at //= 2
    cells[at], slots[cell] = cell, at


@leaf_kernel
def pop_earliest(cells: Counts, slots: Counts, due: Floats) -> int:
    """Remove the cell that is due first."""
    first, last, at = cells[1], cells[cells[0]], 1
    cells[0] -= 1
    while 2 * at <= cells[0]:
        child = 2 * at
        child += child < cells[0] and due[cells[child + 1]] < due[cells[child]]
        if due[cells[child]] >= due[last]:
            break
        cells[at] = cells[child]
        slots[cells[at]], at = at, child
    cells[at], slots[last] = last, at
    slots[first] = 0
    return int(np.int64(first))
