"""The experiments of Guo, Zhou, Jiang, Yang and Shen (CDC 2024), with its Tables I to V."""

from apportion.pages.content import Page
from apportion.studies.options import StudyOptions
from apportion.studies.parametric_page import Learning, Paper, study_page
from apportion.studies.parametric_trials import Comparison
from apportion.studies.synthetic import CDC, CDC_TIGHT

_TRUST = {"the paper's trust": (0.58, 0.43, 0.72)}
_ROWS = (
    "drone alone, DRO",
    "satellite alone, DRO",
    "drone alone, SP",
    "satellite alone, SP",
    *_TRUST,
)

PAPER = Paper(
    title="Parametric fusion: the conference paper",
    source=(
        'This repeats the experiments of Guo, Zhou, Jiang, Yang and Shen, "Distributionally Robust '
        'Resource Allocation with Trust-aided Parametric Information Fusion". A drone and a '
        "satellite each misjudge three regions' synthetic demand by a fixed factor."
    ),
    comparisons=(
        Comparison(
            "A budget of 1,000",
            CDC,
            _TRUST,
            dict(zip(_ROWS, (325.11, 775.03, 325.11, 775.03, 155.79), strict=True)),
        ),
        Comparison(
            "A tight budget of 400",
            CDC_TIGHT,
            _TRUST,
            dict(zip(_ROWS, (394.61, 776.74, 409.88, 777.10, 304.60), strict=True)),
        ),
    ),
    learning={
        10: Learning(None),
        50: Learning(((0.55, 0.63), (0.38, 0.48), (0.66, 0.77)), 152.25, 155.40),
        100: Learning(((0.53, 0.63), (0.38, 0.48), (0.66, 0.79))),
        150: Learning(((0.53, 0.64), (0.36, 0.49), (0.66, 0.83))),
        200: Learning(((0.52, 0.64), (0.36, 0.49), (0.66, 0.83)), seconds=623.67),
    },
    seconds={3: 623.67, 5: 1571.55, 10: 6621.60},
    remarks=(
        "The paper's trust stops well short of the point at which the two biases cancel, so its "
        "figure is repeated with that trust held fixed, and the learned trust is shown beside it. "
        "Demand has no upper bound, so the radius cannot change a plan: the paper's DRO and SP "
        "rows can differ only by ties or sampling.",
        "The forecasts here are exact multiples of demand. The default learns those multiples, so "
        "it loses only what the budget forces on it. Real forecasts are never so kind.",
    ),
)


def run(options: StudyOptions) -> Page:
    """Learn trust, plan out of sample under two budgets, and vary the events and the regions."""
    return study_page(PAPER, options)
