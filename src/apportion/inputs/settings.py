"""The keywords that say what to read, checked once. ``inputs/options.py`` says what they mean."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from apportion.core.arrays import number, whole_number
from apportion.core.options import as_labels
from apportion.forecasts.sources import named_models
from apportion.tables.read import TableSource


def _no_products(regions: Sequence[str]) -> None:
    return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Reading:
    """How to read forecasts and actuals.

    Attributes:
        signed: Keep negative values, as for returns. Otherwise they are raised to 0.
        products: Gives the regions' products, where another table has them.
        event: The one event that is to be planned, if the user named it.
        latest_only: Only the latest event is wanted, so a model need not forecast all the others.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    exclude_regions: Sequence[str] = ()
    missing_zero: bool = False
    in_stock: TableSource | None = None
    sources: Sequence[str] = ()
    exclude_sources: Sequence[str] = ()
    baseline: Sequence[str] = ()
    interval: float | None = None
    built_in: bool = False
    models: Mapping[str, Any] = field(default_factory=dict)
    model: str | None = None
    drivers: Sequence[TableSource] = ()
    driver_columns: Sequence[str] = ()
    holidays: str | None = None
    products: Callable[[Sequence[str]], Sequence[str] | None] = _no_products
    horizon: int | None = None
    lag: int | None = None
    target: str | None = None
    fuse_ensembles: bool = False
    strict: bool = False
    learn_revised: bool = False
    signed: bool = False
    event: object = None
    latest_only: bool = False

    def __post_init__(self) -> None:
        values = vars(self)
        values |= {"columns": dict(self.columns or {}), "models": named_models(self.models)}
        if self.model is not None:
            values |= {"model": None, "models": {**self.models, **named_models(self.model)}}
        if not isinstance(self.drivers, list | tuple):
            values["drivers"] = () if self.drivers is None else (self.drivers,)
        for name in ("exclude_regions", "sources", "exclude_sources", "baseline", "driver_columns"):
            values[name] = tuple(as_labels(values[name]))
        if self.interval is not None:
            values["interval"] = number(self.interval, "interval")
        for name, least in (("horizon", -9999), ("lag", 1)):
            if values[name] is not None:
                values[name] = whole_number(values[name], name, least)

    @property
    def driven(self) -> bool:
        """Whether any driver was asked for."""
        return bool(self.drivers or self.driver_columns or self.holidays is not None)
