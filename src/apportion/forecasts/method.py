"""The choice of fusion and trust."""

from dataclasses import dataclass, fields

from numpy.typing import ArrayLike

from apportion.core.arrays import whole_number
from apportion.core.errors import InputError
from apportion.core.options import defaults
from apportion.core.text import choose
from apportion.forecasts.options import FusionOptions
from apportion.forecasts.panel import Panel
from apportion.forecasts.trust.rules import RULES, Pooled, TrustRule, find_rule

_DEFAULT = defaults(FusionOptions)
FUSIONS = ("auto", "quantile", "residual", "normal")


@dataclass(frozen=True, eq=False, kw_only=True)
class Method:
    """How forecasts become scenarios. ``FusionOptions`` says what the fields mean.

    With a named fusion, the trust "auto" is pooled trust. ``start`` is (n_sources,) or
    (n_regions, n_sources) starting trust, which stays fixed under the rule "equal".
    """

    fusion: str = _DEFAULT["fusion"]
    trust: str | TrustRule = _DEFAULT["trust"]
    lag: int | None = None
    start: ArrayLike | None = None
    shared: bool = False
    norm: float = _DEFAULT["norm"]
    settled: str | None = None
    relative: bool = False
    window: int | None = None
    samples: int = _DEFAULT["samples"]
    seed: int = _DEFAULT["seed"]

    def __post_init__(self) -> None:
        named: list[tuple[str, tuple[str, ...], str]] = [("fusion", FUSIONS, "fusion")]
        if isinstance(self.trust, str):
            named.append(("trust", ("auto", *RULES), "trust rule"))
        if self.settled is not None:
            named.append(("settled", ("mean", "max"), "settled value"))
        for name, choices, what in named:
            object.__setattr__(self, name, choices[choose(getattr(self, name), choices, what)])
        for name, least in (("lag", 1), ("window", 1), ("samples", 1), ("seed", 0)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), name, least))
        if self.fusion != "residual" and (self.relative or self.window):
            raise InputError("a window and the relative scale belong to residual fusion")
        if self.norm != 1 and not self.shared:
            raise InputError("a norm adds up errors over regions, so it needs shared trust")
        self.rule  # noqa: B018 - refuses a bad rule now, not part-way through a replay.

    @property
    def rule(self) -> TrustRule:
        """The rule that weighs the sources' forecasts as they were given."""
        return (
            Pooled()
            if isinstance(self.trust, str) and self.trust == "auto"
            else find_rule(self.trust)
        )

    @property
    def is_default(self) -> bool:
        """Whether the views compete. Any choice of trust is kept to instead."""
        free = isinstance(self.trust, str) and self.trust == "auto"
        return self.fusion == "auto" and free and self.start is None and not self.shared

    def describe(self, panel: Panel) -> dict[str, object]:
        """The main settings, and any other that is not at its default, as plain values."""
        dated = self.lag is None and panel.usable_from is not None
        settings: dict[str, object] = {
            "fusion": self.fusion,
            "trust": getattr(self.trust, "__name__", str(self.trust)),
            "lag": "from the dates" if dated else self.lag or 1,
        }
        if self.start is not None:
            settings |= {"trust": "fixed"} if self.trust == "equal" else {"start_trust": "given"}
        for item in fields(self):
            if item.name not in (*settings, "start") and getattr(self, item.name) != item.default:
                settings[item.name] = getattr(self, item.name)
        return settings
