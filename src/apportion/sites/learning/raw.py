"""What the paper's networks see: the state itself, with no score or advice worked out from it."""

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.sites.compiled import kernel
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.simulator import Batch, Codes, Counts, Singles, engine
from apportion.sites.wildfire.kernel import BURNING, VULNERABLE
from apportion.sites.wildfire.model import Wildfire

STATUSES = 5
COLUMNS = STATUSES + 3
"""A person's status, then their group: that of lowest mortality, any between, or the highest."""

FUEL, FIRE, SPENT, CREWS = range(4)
CHANNELS, REACH = 4, 7
WINDOW = 2 * REACH + 1


def age_groups(site: Epidemic) -> Ints:
    """0, 1 or 2 for each person: the paper's teen, adult and elderly, told by their mortality."""
    graph = engine(site).arrays
    mortality = graph.mortality[graph.group]
    groups: Ints = 1 + (mortality == mortality.max()).astype(int) - (mortality == mortality.min())
    return groups


def people_state(site: Epidemic, status: Codes) -> Singles:
    """Â·X, shape (episodes, people, COLUMNS), for a graph convolution to multiply by its weights.

    X holds each person's status and group, one-hot. Â is D^-½·(A + I)·D^-½ (Kipf and Welling).
    """
    graph = engine(site).arrays
    scale = (1.0 + np.diff(graph.starts)) ** -0.5
    state = np.zeros((*status.shape, COLUMNS), np.float32)
    _propagate(graph.starts, graph.neighbours, scale, status, STATUSES + age_groups(site), state)
    return state


@kernel
def _propagate(
    starts: Ints, neighbours: Counts, scale: Floats, status: Codes, group: Ints, state: Singles
) -> None:
    for row in range(len(status)):
        for person in range(len(group)):
            own = state[row, person]
            own[status[row, person]] = own[group[person]] = scale[person] ** 2
            for link in range(starts[person], starts[person + 1]):
                other = np.uint32(neighbours[np.uint64(link)])
                weight = np.float32(scale[person] * scale[other])
                own[np.uint8(status[row, other])] += weight
                own[np.uint8(group[other])] += weight


def grid_state(site: Wildfire, batch: Batch, crew: int) -> Singles:
    """The cells around one crew, shape (episodes, CHANNELS, WINDOW, WINDOW); 0 off the grid.

    The channels are the fuel of vulnerable cells, the burning cells, those that are burnt or
    extinguished, and the other crews.
    """
    land = engine(site).arrays
    state = np.zeros((len(batch.keys), CHANNELS, WINDOW, WINDOW), np.float32)
    _crop(land.fuel, land.rows, land.columns, batch.status, batch.detail, crew, state)
    return state


@kernel
def _crop(
    fuel: Floats, rows: int, columns: int, status: Codes, crews: Counts, crew: int, state: Singles
) -> None:
    for episode in range(len(status)):
        top, left = crews[episode, crew] // columns - REACH, crews[episode, crew] % columns - REACH
        for y in range(max(0, -top), min(WINDOW, rows - top)):
            for x in range(max(0, -left), min(WINDOW, columns - left)):
                cell = (top + y) * columns + left + x
                if status[episode, cell] == VULNERABLE:
                    state[episode, FUEL, y, x] = fuel[cell]
                else:
                    state[episode, FIRE if status[episode, cell] == BURNING else SPENT, y, x] = 1
        for other in range(crews.shape[1]):
            y, x = crews[episode, other] // columns - top, crews[episode, other] % columns - left
            if other != crew and 0 <= y < WINDOW and 0 <= x < WINDOW:
                state[episode, CREWS, y, x] = 1
