"""What a user must be told of a fire: settings that do not apply, assumptions, and doubts."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, format_number
from apportion.sites.options import WILDFIRE
from apportion.sites.simulator import BatchPolicy
from apportion.sites.wildfire.front import Ground
from apportion.sites.wildfire.physics import crew_rates, plain_rate, wind_rows
from apportion.sites.wildfire.rothermel import checked_moisture
from apportion.sites.wildfire.settings import FireSettings
from apportion.sites.wildfire.state import Cell, WildfireState

_SHORT_LINE = 100  # Cells.
_POCKET = 0.02  # The share of the fuel below which a patch of it is a pocket.
_SPOTTING_WIND, _SPOTTING_REACH = 6.0, 500.0  # Metres a second; metres.
_TIMBER = (8, 9, 10, *range(161, 190))
_PHYSICAL_ONLY = (
    *("step_minutes", "moisture", "wind", "wind_adjustment"),
    *("travel_speed", "line_rate", "rate_sd", "direction_sd"),
)


def _is_set(site: FireSettings, name: str) -> bool:
    value, default = getattr(site, name), WILDFIRE[name]
    return value is not None if default is None else bool(value != default)


def check_settings(site: FireSettings) -> None:
    """Refuse a setting that the site's model would ignore, or say that it does."""
    land = site.terrain
    if site.observed is not None and site.ignition is not None:
        raise InputError("give either an observed state or an ignition, not both")
    if site.loss_unit == "value" and land.values is None:
        raise InputError("the objective 'value' needs a grid of values")
    if site.model == "paper":
        unused = [name for name in _PHYSICAL_ONLY if _is_set(site, name)]
        unused += ["values"] * (site.loss_unit == "value")
        unused += ["fuel models"] * (land.fuel_models is not None)
        if unused:
            raise InputError(f"the paper's fire has no {unused[0]}; use the model 'physical'")
        return
    if _is_set(site, "substeps"):
        raise InputError("substeps are for the model 'paper'; the physical fire is continuous")
    if land.fuel_models is None and site.moisture is not None:
        raise InputError("moisture needs standard fuel models; this land has only vegetation")
    for name in ("spread", "burnout"):
        if land.fuel_models is not None and _is_set(site, name):
            warn(f"{name} was not used, as the fuel models set the rates of spread")


def warn_of_wet_fuel(site: FireSettings, ground: Ground) -> None:
    """Count the cells whose fuel is too wet to burn."""
    if site.terrain.fuel_models is not None and (wet := (ground.calm[site._burnable] == 0).sum()):
        warn(f"at this moisture, the fuel in {counted(int(wet), 'cell')} is too wet to carry fire")


def assumptions(site: FireSettings) -> Iterator[str]:
    """Sentences on the rates that were not the user's own."""
    if site.model == "paper":
        yield (
            "This is the paper's illustration of a fire, not a forecast: its rates are not "
            "measured, its steps have no length, and wind steers it without enlarging it."
        )
        return
    if site.terrain.fuel_models is None:
        yield (
            "Rates of spread are illustrations, scaled from the paper's to "
            f"{format_number(plain_rate(site), 2)} m a minute on a plain cell in calm air. For "
            "real rates, give standard fuel models."
        )
    elif site.moisture is None or np.size(site.moisture) == 1:
        moisture = ", ".join(f"{value:g}" for value in checked_moisture(site.moisture))
        which = "Fuel moisture" if site.moisture is None else "All but the first fuel moisture"
        yield f"{which} is assumed: {moisture}% (1, 10 and 100-hour, live herb, live woody)."
    if isinstance(site.policy, BatchPolicy):
        yield "A trained policy may do worse than 'default' on the physical fire; compare them."
    if not _is_set(site, "line_rate"):
        rate = format_number(60 * crew_rates(site)[1])
        yield f"A crew is assumed to put out {rate} m of the fire's edge an hour."
    yield from _wind_assumptions(site)
    if abs(north := site.terrain.georeference.north) > 2 and wind_rows(site)[:, 1].any():
        yield f"Winds are from true north, which is {abs(north):.0f}° off the top of the grid."


def _wind_assumptions(site: FireSettings) -> Iterator[str]:
    if not (fastest := wind_rows(site)[:, 1].max()):
        yield "The air is taken to be calm."
        return
    yield (
        f"The wind is taken as up to {format_number(fastest, 3)} m/s ({3.6 * fastest:.0f} km/h) at "
        "10 m, from the direction given, and the same over the whole map."
    )
    if site.wind_adjustment is None:
        models = site.terrain.fuel_models
        timber = 0 if models is None else np.isin(models[site.terrain.burnable], _TIMBER).mean()
        yield "No shelter from the wind is assumed, as on open ground." + (
            f" But {timber:.0%} of the fuel is timber: under trees, a wind adjustment of 0.1 to "
            "0.3 gives a far smaller fire."
        ) * bool(timber >= 0.05)


def _cut_off(site: FireSettings, state: WildfireState) -> Iterator[str]:
    """Name a fire that is shut in a pocket of fuel, and the nearest fuel that is open."""
    land, burning = site.terrain, state.status == Cell.BURNING
    patches = ndimage.label(land.burnable | burning)[0]
    sizes = np.bincount(patches.ravel())
    pockets = (sizes <= max(_POCKET * land.burnable.sum(), 1))[patches] & (patches > 0)
    shut, fuel = np.argwhere(burning & pockets), np.argwhere(land.burnable & ~pockets)
    if len(shut) and len(fuel):
        metres = np.hypot(*((fuel - shut[0]) * land.georeference.metres).T)
        (row, column), place = fuel[metres.argmin()], land.georeference
        x, y = place.west + (column + 0.5) * place.dx, place.top - (row + 0.5) * place.dy
        yield (
            f"the fire at row {shut[0, 0]}, column {shut[0, 1]} is cut off by cells that cannot "
            f"burn, with {counted(int(sizes[patches[tuple(shut[0])]]), 'cell')} of fuel. The "
            f"nearest open fuel is {metres.min():,.0f} m away, at {x:.10g},{y:.10g} (row {row}, "
            f"column {column})"
        )


def spotting(site: FireSettings, burned: Bools, minutes: float) -> Iterator[str]:
    """Say so if the strongest wind of those minutes drives the fire at a break with fuel beyond."""
    winds, land = wind_rows(site), site.terrain
    winds = winds[: max(int((60 * winds[:, 0] < minutes).sum()), 1)]
    _, speed, source = winds[winds[:, 1].argmax()]
    if speed < _SPOTTING_WIND or not burned.any():
        return
    angle = np.radians(source + land.georeference.north)
    downwind = np.array([np.cos(angle), -np.sin(angle)])
    cells, metres = np.argwhere(burned), np.array(land.georeference.metres)
    along = cells * metres @ downwind
    head = cells[along >= along.max() - 1.5 * land.cell_size]
    distances = np.arange(1, 2 * max(_SPOTTING_REACH / land.cell_size, 3)) * land.cell_size / 2
    paths = np.rint(head[:, None] + distances[:, None] * downwind / metres).astype(np.intp)
    places = tuple(np.moveaxis(paths.clip(0, np.array(land.shape) - 1), 2, 0))
    fuel = land.burnable[places]
    beyond = fuel & ~burned[places] & (np.cumsum(~fuel, axis=1) > 0)
    if (~fuel[:, :3].all(axis=1) & beyond.any(axis=1)).any():
        yield (
            f"In a wind of {format_number(speed, 3)} m/s the fire's head stops at a break with "
            "fuel beyond it. The area rests on there being no spotting, and embers may well cross."
        )


def open_edge(site: FireSettings, state: WildfireState) -> float:
    """Roughly the metres along which burning cells meet fuel, measured across any staircase."""
    fuel = np.pad((state.status == Cell.VULNERABLE) & site.terrain.burnable, 1).astype(int)
    height, width = site.terrain.georeference.metres
    across = width * (fuel[:-2, 1:-1] + fuel[2:, 1:-1])
    down = height * (fuel[1:-1, :-2] + fuel[1:-1, 2:])
    return float(np.hypot(across, down)[state.status == Cell.BURNING].sum())


def crew_work(site: FireSettings, crews: int, steps: int) -> float:
    """The most metres of edge that so many crews can put out in so many steps."""
    return crews * steps * site.step_minutes * crew_rates(site)[1]


def leaves_map(burned: Bools) -> bool:
    """Whether any cell on the border of a grid has burned."""
    return bool(burned[[0, -1]].any() or burned[:, [0, -1]].any())


def cautions(endings: Floats, shape: tuple[int, ...]) -> Iterator[str]:
    """What limits a physical fire's result, given each cell's chance of each status at the end."""
    if leaves_map(endings[:, Cell.VULNERABLE].reshape(shape) < 0.95):
        yield "The fire reaches the edge of the map; what burns beyond is not counted."
        return
    burning, line = endings[:, [Cell.BURNING, Cell.EXTINGUISHED]].sum(axis=0)
    if burning / 2 < line < _SHORT_LINE:
        yield (
            "Crews hold much of the fire with a line of few cells, so the area burned may be a "
            "third off. Check it on smaller cells."
        )


def doubts(site: FireSettings, state: WildfireState, units: int, steps: int) -> Iterator[str]:
    """Reasons why so many steps from this state may not show what crews can do."""
    fire = np.argwhere(state.status == Cell.BURNING)
    if not len(fire):
        return
    if site.observed is not None or site.ignition is not None:
        yield from _cut_off(site, state)
    if site.model == "physical":
        hours, minutes = wind_rows(site)[:, 0], steps * site.step_minutes
        if len(hours) > 1 and (state.step + steps) * site.step_minutes > 60 * (
            2 * hours[-1] - hours[-2]
        ):
            yield f"the wind table ends at hour {hours[-1]:g}; its last wind blows on from there"
        if units and (work := site.terrain.cell_size / crew_rates(site)[1]) > minutes / 2:
            yield (
                f"a crew needs {work:,.0f} minutes to put out one cell of "
                f"{site.terrain.cell_size:g} m, so {minutes:,.0f} minutes show little of what "
                "crews do. Use a finer grid, a longer horizon or a longer step_minutes"
            )
    if units > len(state.crews) and site._base is not None:
        gaps = np.abs(fire - divmod(site._base, site.terrain.shape[1]))
        if site.model == "physical":
            metres = np.hypot(*(gaps * site.terrain.georeference.metres).T).min()
            needed, speed = metres / crew_rates(site)[0] / site.step_minutes, "travel_speed"
        else:
            needed, speed = gaps.max(axis=1).min() / site.crew_speed, "crew_speed"
        if needed >= 0.8 * steps:
            outcome = "cannot reach" if needed >= steps else "barely reach"
            yield (
                f"crews {outcome} the fire in {counted(steps, 'step')}, as they need "
                f"{format_number(float(needed), 3)} from their base. Move the base, or raise "
                f"{speed} or the horizon"
            )
