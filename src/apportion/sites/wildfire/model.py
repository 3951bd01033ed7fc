"""The wildfire site."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apportion.core.arrays import Floats, number, whole_number
from apportion.core.errors import InputError
from apportion.core.text import choose, counted
from apportion.sites.simulator import (
    Batch,
    BatchPolicy,
    Codes,
    Counts,
    Losses,
    checked_substeps,
    choose_actor,
)
from apportion.sites.streams import Keys, policy_generator, scatter
from apportion.sites.wildfire import advice
from apportion.sites.wildfire.attack import ARRIVING, GOAL, PLACE, SPARED, TASK_FIELDS, run_attack
from apportion.sites.wildfire.front import Ground, new_front
from apportion.sites.wildfire.kernel import POLICIES, Landscape, move, new_fires, run_episodes
from apportion.sites.wildfire.physics import build_ground, neighbour_chances
from apportion.sites.wildfire.settings import CrewRule, FireSettings, one_place
from apportion.sites.wildfire.state import Cell, Timing, WildfireState
from apportion.sites.wildfire.terrain import DIRECTIONS, Terrain, ignition_chances, map_places

_MODELS = ("physical", "paper")


@dataclass(frozen=True, eq=False, repr=False)
class Wildfire(FireSettings):
    """A fire on a grid. A unit is a crew; utility is minus the hectares, or the value, burned.

    Fire spreads at Rothermel's rates, and crews put out its edge at their rate of work. With
    ``model="paper"`` it jumps between cells by chance, crews put out each cell that they land on,
    and losses are cells (Scaglione and Karakoç, equations 31 and 32).

    Attributes:
        terrain: The land.
        spread: The paper's κ, the chance in a step that fire crosses to a plain cell in calm air.
        burnout: The paper's chance that a burning cell burns out in a step. On land without
            fuel models, these two scale the physical fire's rate too.
        wind_speed: In metres a second, 10 m above open ground.
        wind_from: Where the wind comes from, in degrees clockwise from north.
        crew_speed: Multiplies ``travel_speed`` and ``line_rate``. In the paper's model, the cells
            that a crew moves in a step.
        base: The row and column at which crews arrive; by default at the fire, or in the paper's
            model at the middle of the grid.
        ignitions: How many cells, drawn afresh in each episode, are burning at the start.
        observed: A state to start from, in place of random ignitions.
        policy: ``"none"``, ``"random"``, ``"nearest-fire"``, ``"default"``, a trained policy, or a
            function ``(site, state, crew, rng)`` that returns the row and column to head for. It
            is asked once a step, or in the paper's model before each move.
        model: ``"physical"`` or ``"paper"``.
        step_minutes: The length of a step.
        moisture: Percent in the dead 1-hour, 10-hour and 100-hour, live herb and live woody fuel,
            or in the first alone; by default 6, 7, 8, 60 and 90.
        wind: Rows of (hour from the start, speed, from), in place of one speed and direction.
        wind_adjustment: The wind at the flames over ``wind_speed``; by default as in the open.
        travel_speed: A crew's, in km/h.
        line_rate: Metres of the fire's edge that a crew puts out in an hour.
        rate_sd: The standard deviation, between episodes, of the logarithm of the rate of spread.
        direction_sd: The same for the wind's direction, in degrees.
        ignition: Map coordinates (x, y) at which the fire starts, in place of random ignitions.
        objective: What losses count: ``"hectares"``, ``"value"`` or ``"cells"``; by default the
            terrain's values if it has them.
        substeps: In the paper's model, the parts of a step in which the fire moves.

    Example:
        >>> grass = Terrain.from_fuel_models([[102] * 40] * 40)
        >>> fire = Wildfire(grass, ignition=(200, 600), wind_speed=4, wind_from=270, rate_sd=0)
        >>> state, utility = fire.advance(fire.start(), 0, steps=6)
        >>> 3 < -utility < 30
        True
    """

    kind = "wildfire"
    policies = POLICIES
    codes = len(Cell)

    def __post_init__(self) -> None:
        if not isinstance(self.terrain, Terrain):
            raise InputError(f"terrain must be a Terrain, not {type(self.terrain).__name__}")
        vars(self)["model"] = _MODELS[choose(self.model, _MODELS, "fire model")]
        number(self.spread, "spread", 0, 1)
        number(self.burnout, "burnout", 0, 1)
        ignitions = whole_number(self.ignitions, "ignitions")
        if self.observed is not None:
            self._check(self.observed)
        elif self.ignition is None and ignitions > self.size:
            raise InputError(
                f"ignitions is {ignitions}, but the site has {counted(self.size, 'burnable cell')}"
            )
        advice.check_settings(self)
        if self._physical:
            advice.warn_of_wet_fuel(self, self._ground)
        else:
            _ = self._arrays
        _ = self._base, self._ignited, self._actor

    def __repr__(self) -> str:
        rows, columns = self.terrain.shape
        return f"<Wildfire on {rows} by {columns} cells, policy {self.policy!r}>"

    @property
    def size(self) -> int:
        """The number of burnable cells."""
        return len(self._burnable)

    @property
    def _extensions(self) -> tuple[str, ...]:
        """What it uses beyond the paper's model, in plain words."""
        return ("physical fire spread",) if self._physical else ()

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on the rates that were assumed, to be shown with any result."""
        return tuple(advice.assumptions(self))

    def _outcomes(self, change: Floats, losses: Floats) -> dict[str, Floats]:
        cells = 0.0 - change[:, Cell.VULNERABLE]
        areas = {"burned": cells, "hectares": cells * self.terrain.georeference.hectares}
        return areas | ({"value_lost": losses} if self.loss_unit == "value" else {})

    def _doubts(self, state: WildfireState, units: int, steps: int) -> list[str]:
        return list(advice.doubts(self, state, units, steps))

    @cached_property
    def _ground(self) -> Ground:
        return build_ground(self)

    @cached_property
    def _arrays(self) -> Landscape:
        rows, columns = self.terrain.shape
        speed, parts = (
            whole_number(self.crew_speed, "crew_speed", 1),
            checked_substeps(self.substeps),
        )
        burnout = float(self.burnout)
        if self._physical:
            ground = self._ground
            chances = np.zeros((self._nodes, len(DIRECTIONS)), np.float32)
            neighbour_chances(ground, chances)
            fuel = ground.calm / np.float64(
                ground.calm[ground.calm > 0].mean() if ground.calm.any() else 1
            )
            speed = 1  # A trained policy gives one order a step.
        else:
            wind = number(self.wind_speed, "wind_speed", 0, 150)
            source = number(self.wind_from, "wind_from", 0, 360)
            chances = ignition_chances(self.terrain, self.spread, wind, source)
            fuel = self.terrain.fuel.ravel()
            if parts > 1:
                chances, burnout = (
                    1 - (1 - chances) ** (1 / parts),
                    1 - (1 - burnout) ** (1 / parts),
                )
        return Landscape(
            chances.reshape(-1, len(DIRECTIONS)),
            fuel,
            DIRECTIONS[:, 0] * columns + DIRECTIONS[:, 1],
            rows,
            columns,
            burnout,
            speed,
            parts,
            not self._physical,
        )

    @cached_property
    def _ignited(self) -> Counts | None:
        """The cells at the coordinates of ``ignition``."""
        if self.ignition is None:
            return None
        places = map_places(self.terrain, self.ignition, "the ignition")
        if (bare := places[~self.terrain.burnable[tuple(places.T)]]).size:
            raise InputError(
                f"the ignition is at row {bare[0, 0]}, column {bare[0, 1]}, which cannot burn"
            )
        return self._cells(places)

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
        if units is not None and units > 100 * self._nodes:
            raise InputError(f"units is {units:,}, which is over 100 crews for every cell")
        status, placed = np.zeros((len(keys), self._nodes), np.int8), np.zeros(0, np.int32)
        if state is not None:
            self._check(state)
            status[:], placed = state.status.ravel(), self._cells(state.crews[:units])
        elif self._ignited is not None:
            status[:, self._ignited] = Cell.BURNING
        else:
            scatter(status, keys, self._burnable, int(self.ignitions))
        crews = np.empty((len(keys), len(placed) if units is None else units), np.int32)
        crews[:, : len(placed)] = placed
        if crews.shape[1] > len(placed):
            starts = status if state is None and self._base is None else status[:1]
            crews[:, len(placed) :] = [[self._arrival(row)] for row in starts]
        batch = Batch.untimed(status, crews, keys, state.step if state else 0)
        return self._timed(batch, state) if self._physical else batch

    def _arrival(self, status: Codes) -> int:
        """The base, or else the burning cell nearest to the middle of all that burn."""
        if self._base is not None:
            return self._base
        if not (burning := np.flatnonzero(status == Cell.BURNING)).size:
            return 0
        places = np.column_stack(np.divmod(burning, self.terrain.shape[1]))
        return int(burning[np.square(places - places.mean(axis=0)).sum(axis=1).argmin()])

    def _timed(self, batch: Batch, state: WildfireState | None) -> Batch:
        """Add when cells caught and what crews are doing, as the physical fire needs."""
        lit = np.full((len(batch.keys), self._nodes + 1), np.inf)
        tasks = np.zeros((*batch.detail.shape, TASK_FIELDS))
        tasks[:, :, PLACE] = tasks[:, :, GOAL] = batch.detail
        tasks[:, :, SPARED] = -1
        tasks[:, len(state.crews) if state else 0 :, ARRIVING] = self._base is None
        if state is None:
            lit[:, :-1][batch.status == Cell.BURNING] = 0
        elif state.timing is None:
            lit[:, np.r_[state.status.ravel() == Cell.BURNING, True]] = (
                state.step * self.step_minutes
            )
        else:
            kept = state.timing.tasks[: tasks.shape[1]]
            lit[:], tasks[:, : len(kept)] = state.timing.lit, kept
        return batch._replace(lit=lit, tasks=tasks)

    def _state(self, batch: Batch, row: int) -> WildfireState:
        timing = Timing(batch.lit[row].copy(), batch.tasks[row].copy()) if self._physical else None
        return WildfireState(
            batch.status[row].reshape(self.terrain.shape),
            crews=np.column_stack(np.divmod(batch.detail[row], self.terrain.shape[1])),
            step=int(batch.clock[row]),
            timing=timing,
        )

    def _run(self, batch: Batch, rule: int, units: int, steps: int) -> tuple[Losses, Counts]:
        lit, active = np.zeros((2, len(batch.keys), steps), dtype=np.int32)
        if self._physical:
            losses, crews = np.zeros(active.shape), min(units, batch.detail.shape[1])
            run_attack(self._ground, batch, new_front(self._ground), rule, crews, losses, active)
            return losses, active
        run_episodes(self._arrays, batch, new_fires(self._nodes), rule, lit, active)
        return lit if self.loss_unit == "cells" else lit * self._cell_loss, active


def crew_base(site: Wildfire) -> tuple[int, int] | None:
    """The row and column at which crews arrive, unless that is wherever the fire is."""
    return None if site._base is None else divmod(site._base, site.terrain.shape[1])


@dataclass(frozen=True)
class _CrewFunction(BatchPolicy):
    """Ask a user's function where each crew heads."""

    rule: CrewRule
    thread_safe = False

    def act(self, site: Wildfire, batch: Batch, units: int) -> None:
        for row, (status, crews) in enumerate(zip(batch.status, batch.detail, strict=True)):
            for turn in range(units * site._arrays.speed):
                if Cell.BURNING not in status:
                    break
                state, crew = site._state(batch, row), turn % units
                rng = policy_generator(batch.keys[row], state.step, turn)
                answer = self.rule(site, state, crew, rng)
                target = one_place(answer, "the policy's target", site.terrain.shape)
                if site._physical:
                    crews[crew] = site._cells(target)[0]
                else:
                    down, right = map(int, target[0] - state.crews[crew])
                    move(site._arrays, status, crews, crew, down, right)
