"""Read a hubverse folder into a panel."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from apportion.core.arrays import whole_number
from apportion.core.errors import ApportionWarning, InputError, warn
from apportion.core.text import counted, listed
from apportion.forecasts.panel import Panel
from apportion.inputs.forecasts.assemble import assemble
from apportion.inputs.hubverse.config import HubConfig, open_hub, tables_in
from apportion.inputs.hubverse.ensembles import own_ensembles
from apportion.inputs.hubverse.outputs import read_outputs
from apportion.inputs.hubverse.targets import find_observations, given_observations
from apportion.inputs.hubverse.timing import with_timing
from apportion.tables.read import Field, TableSource, read_table

_MOST_NAMED = 10


def read_hub(
    folder: str | Path,
    *,
    target: str | None = None,
    horizon: int | None = None,
    exclude_regions: Iterable[str] = (),
    actuals: TableSource | None = None,
    columns: Mapping[str, str] | None = None,
    fuse_ensembles: bool = False,
    exclude_sources: Iterable[str] = (),
    strict: bool = False,
    signed: bool = False,
    learn_revised: bool = False,
) -> Panel:
    """Read one target and horizon of a hub. Events are the dates forecast; sources are models.

    The panel's ``usable_from`` comes from the rounds' deadlines, ``reported`` from any dated
    versions of the actuals, and ``held_out`` names the hub's own ensembles.

    Args:
        folder: The folder that holds model-output.
        target: Needed if the hub has several.
        horizon: Needed if the target has several.
        exclude_regions: Regions to leave out, such as a national total.
        actuals: A table to use in place of the hub's target data.
        columns: {our name: the hub's header}, for headers that are not recognised.
        fuse_ensembles: Hold no source out.
        exclude_sources: Models whose files are not to be opened.
        strict: Refuse faulty files, which are otherwise skipped with a warning.
        signed: Keep negative values. By default they are raised to 0.
        learn_revised: Learn from the newest actuals, even where earlier versions were kept.
    """
    hub = open_hub(folder)
    horizon = None if horizon is None else whole_number(horizon, "horizon", -9999)
    outputs = read_outputs(hub, target, horizon, columns, list(exclude_sources))
    faults = list(outputs.faults)
    if actuals is None:
        observed = find_observations(hub, outputs, columns, faults)
    else:
        observed = given_observations(actuals, hub, outputs, columns)
    _report(faults, strict=strict)
    panel = assemble(
        str(folder),
        outputs.tables,
        observed.latest() if observed else None,
        exclude_regions=exclude_regions,
        signed=signed,
        strict=actuals is not None,
    )
    return replace(
        with_timing(panel, outputs, None if learn_revised else observed, signed=signed),
        held_out=() if fuse_ensembles else _held_out(hub, panel),
        regions_vary=True,
        task={"target": outputs.task.label, "horizon": outputs.task.horizon},
        actuals_file=observed.name if observed else "",
    )


def _report(faults: list[str], *, strict: bool) -> None:
    if strict and faults:
        raise InputError("\n  ".join([f"the hub has {counted(len(faults), 'fault')}:", *faults]))
    for fault in faults[:_MOST_NAMED]:
        warn(f"skipped {fault}")
    if more := faults[_MOST_NAMED:]:
        warn(f"skipped {counted(len(more), 'more fault')}; --strict lists them all")


def _held_out(hub: HubConfig, panel: Panel) -> tuple[str, ...]:
    ensembles = own_ensembles(hub, panel.sources)
    if len(ensembles) in (0, len(panel.sources)):
        return ()
    warn(
        "the hub's own ensembles are left out of fusion, since they are built from the other "
        f"models: {listed(ensembles, 12)}"
    )
    return ensembles


def hub_region_names(folder: str | Path) -> dict[str, str]:
    """{code: name} from the hub's table of locations, or else its target data; may be empty."""
    root = open_hub(folder).root
    fields = [Field("region", "label"), Field("name", "label", True, ("location_name",), True)]
    paths = [
        path for name in ("auxiliary-data", "data-locations") for path in tables_in(root / name)
    ]
    paths = [path for path in paths if "location" in path.name.casefold()]
    for path in [*sorted(paths, key=lambda p: len(p.parts)), *tables_in(root / "target-data")[:5]]:
        # Names only decorate the output, so a table that cannot give them is passed over.
        with suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", ApportionWarning)
            frame = read_table(path, fields, name="locations").frame
            return dict(frame.drop_nulls().unique(maintain_order=True).iter_rows())
    return {}
