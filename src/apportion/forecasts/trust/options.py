"""The flags that set a trust rule's own constants."""

from typing import Annotated, TypedDict

from apportion.core.options import Option


class RuleFlags(TypedDict, total=False):
    """A trust rule's own constants. In Python they are the fields of a rule object."""

    rate: Annotated[float, Option("exponential and variable-share: η.", "X", 0.5)]
    share: Annotated[float, Option("variable-share: β.", "X", 0.01)]
    step: Annotated[float, Option("min-max and gradient: the step.", "X", 0.01)]
    step_down: Annotated[float, Option("gradient: a different step down.", "X")]
    form: Annotated[str, Option("gradient: step by which.", "sign|derivative", "sign")]
