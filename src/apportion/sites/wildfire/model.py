"""The wildfire site."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from apportion.core.arrays import Ints, number, whole_number
from apportion.core.errors import InputError
from apportion.core.text import counted
from apportion.sites.options import WILDFIRE
from apportion.sites.simulator import Batch, BatchPolicy, Counts, Simulator, choose_actor
from apportion.sites.streams import Keys, policy_generator, scatter
from apportion.sites.wildfire.kernel import POLICIES, Landscape, move, new_fires, run_episodes
from apportion.sites.wildfire.state import Cell, WildfireState, grid_places
from apportion.sites.wildfire.terrain import DIRECTIONS, Terrain, ignition_chances

CrewRule = Callable[["Wildfire", WildfireState, int, np.random.Generator], tuple[int, int]]
WildfirePolicy = str | CrewRule | BatchPolicy


@dataclass(frozen=True, eq=False, repr=False)
class Wildfire(Simulator[WildfireState]):
    """A fire on a grid. A unit is a crew; utility is minus the cells that catch fire.

    One step, in order: the crews take turns to move one cell, ``crew_speed`` times over, putting
    out each burning cell that they land on; each burning cell may light its eight neighbours,
    from the next step; each cell that was already burning may burn out (Scaglione and Karakoç,
    equations 31 and 32).

    Attributes:
        terrain: The land.
        spread: κ, the chance in a step that fire crosses to a plain cell, flat and in calm air.
        burnout: The chance that a burning cell burns out in a step.
        wind_speed: In metres a second.
        wind_from: Where the wind comes from, in degrees clockwise from north.
        crew_speed: Cells that a crew moves in a step; a diagonal move counts as one.
        base: The row and column at which crews arrive; by default the middle of the grid.
        ignitions: How many cells, drawn afresh in each episode, are burning at the start.
        observed: A state to start from, in place of random ignitions.
        policy: ``"none"``, ``"random"``, ``"nearest-fire"``, ``"default"``, a trained policy, or a
            function ``(site, state, crew, rng)`` that is asked before each move and returns the
            row and column that the crew heads for.
    """

    terrain: Terrain
    _: KW_ONLY
    spread: float = WILDFIRE["spread"]
    burnout: float = WILDFIRE["burnout"]
    wind_speed: float = WILDFIRE["wind_speed"]
    wind_from: float = 0.0
    crew_speed: int = WILDFIRE["crew_speed"]
    base: tuple[int, int] | None = None
    ignitions: int = WILDFIRE["ignitions"]
    observed: WildfireState | None = None
    policy: WildfirePolicy = "default"

    kind = "wildfire"
    policies = POLICIES
    codes = len(Cell)

    def __post_init__(self) -> None:
        if not isinstance(self.terrain, Terrain):
            raise InputError(f"terrain must be a Terrain, not {type(self.terrain).__name__}")
        ignitions = whole_number(self.ignitions, "ignitions")
        if self.observed is not None:
            self._check(self.observed)
        elif ignitions > self.size:
            raise InputError(
                f"ignitions is {ignitions}, but the site has {counted(self.size, 'burnable cell')}"
            )
        _ = self._arrays, self._base, self._actor

    def __repr__(self) -> str:
        rows, columns = self.terrain.shape
        return f"<Wildfire on {rows} by {columns} cells, policy {self.policy!r}>"

    @property
    def size(self) -> int:
        """The number of burnable cells."""
        return len(self._burnable)

    @cached_property
    def _burnable(self) -> Ints:
        return np.flatnonzero(self.terrain.burnable)

    @cached_property
    def _arrays(self) -> Landscape:
        rows, columns = self.terrain.shape
        chances = ignition_chances(
            self.terrain,
            number(self.spread, "spread", 0, 1),
            number(self.wind_speed, "wind_speed", 0, 150),
            number(self.wind_from, "wind_from", 0, 360),
        )
        return Landscape(
            chances.reshape(-1, len(DIRECTIONS)),
            self.terrain.fuel.ravel(),
            DIRECTIONS[:, 0] * columns + DIRECTIONS[:, 1],
            rows,
            columns,
            number(self.burnout, "burnout", 0, 1),
            whole_number(self.crew_speed, "crew_speed", 1),
        )

    @cached_property
    def _base(self) -> int:
        rows, columns = self.terrain.shape
        place = (rows // 2, columns // 2) if self.base is None else self.base
        return int(self._cells(_one_place(place, "base", self.terrain.shape))[0])

    def _cells(self, places: Counts) -> Counts:
        return places[:, 0] * self._arrays.columns + places[:, 1]

    @property
    def _nodes(self) -> int:
        return self.terrain.burnable.size

    @cached_property
    def _actor(self) -> int | BatchPolicy:
        return choose_actor(self.policy, self.kind, POLICIES, _CrewFunction)

    def _check(self, state: WildfireState) -> None:
        if not isinstance(state, WildfireState):
            raise InputError(f"a wildfire needs a WildfireState, not {type(state).__name__}")
        if state.status.shape != self.terrain.shape:
            raise InputError(
                f"the state has shape {state.status.shape}; the terrain has {self.terrain.shape}"
            )

    def _begin(self, state: WildfireState | None, keys: Keys, units: int | None) -> Batch:
        placed = np.zeros(0, np.int32)
        if state is not None:
            self._check(state)
            placed = self._cells(state.crews[:units])
        if units is not None and units > 100 * self._nodes:
            raise InputError(f"units is {units:,}, which is over 100 crews for every cell")
        crews = np.full((len(keys), len(placed) if units is None else units), self._base, np.int32)
        crews[:, : len(placed)] = placed
        status = np.zeros((len(keys), self._nodes), np.int8)
        if state is None:
            scatter(status, keys, self._burnable, int(self.ignitions))
        else:
            status[:] = state.status.ravel()
        return Batch(status, crews, keys, np.full(len(keys), state.step if state else 0, np.intp))

    def _state(self, batch: Batch, row: int) -> WildfireState:
        return WildfireState(
            batch.status[row].reshape(self.terrain.shape),
            crews=np.column_stack(np.divmod(batch.detail[row], self._arrays.columns)),
            step=int(batch.clock[row]),
        )

    def _run(self, batch: Batch, rule: int, units: int, steps: int) -> tuple[Counts, Counts]:
        lit, active = np.zeros((2, len(batch.keys), steps), dtype=np.int32)
        run_episodes(self._arrays, batch, new_fires(self._nodes), rule, lit, active)
        return lit, active


def crew_base(site: Wildfire) -> tuple[int, int]:
    """The row and column at which crews arrive."""
    return divmod(site._base, site.terrain.shape[1])


def _one_place(place: tuple[int, int], name: str, shape: tuple[int, ...]) -> Counts:
    places = grid_places(place, name, shape)
    if len(places) != 1:
        raise InputError(f"{name} is {place!r}; give one row and one column")
    return places


@dataclass(frozen=True)
class _CrewFunction(BatchPolicy):
    """Ask a user's function where each crew heads, before each of its moves."""

    rule: CrewRule
    thread_safe = False

    def act(self, site: Wildfire, batch: Batch, units: int) -> None:
        for row, (status, crews) in enumerate(zip(batch.status, batch.detail, strict=True)):
            for turn in range(site._arrays.speed * units):
                if Cell.BURNING not in status:
                    break
                state, crew = site._state(batch, row), turn % units
                rng = policy_generator(batch.keys[row], state.step, turn)
                answer = self.rule(site, state, crew, rng)
                target = _one_place(answer, "the policy's target", site.terrain.shape)[0]
                move(site._arrays, status, crews, crew, *map(int, target - state.crews[crew]))
