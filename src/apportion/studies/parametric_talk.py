"""The experiments of Guo, Zhou, Jiang, Shen and Yang's INFORMS 2023 talk, Tables 1 to 5."""

from apportion.pages.content import Page
from apportion.studies.options import StudyOptions
from apportion.studies.parametric import (
    MAXIMUM,
    MEAN,
    SIGN,
    LossTable,
    Paper,
    PublishedTrust,
    study_page,
)
from apportion.studies.synthetic import TALK

_MEAN, _MAXIMUM = "the talk's mean trust", "the talk's maximum trust"

PAPER = Paper(
    title="Parametric fusion: the talk",
    source=(
        'This repeats the experiments of Guo, Zhou, Jiang, Shen and Yang, "Trust-Aided '
        'Distributionally Robust Resource Allocation with Multi-Source Reference Information". A '
        "drone overstates three regions' synthetic demand and a satellite understates it; falling "
        "short costs thousands of times more than having too much."
    ),
    loss_tables=(
        LossTable(
            "A budget of 500",
            TALK,
            {_MEAN: (0.64, 0.60, 0.81), _MAXIMUM: (0.68, 0.63, 0.84)},
            {
                "drone alone, DRO": 114.07,
                "satellite alone, DRO": 2311.83,
                "drone alone, SP": 128.53,
                "satellite alone, SP": 2276.83,
                _MEAN: 43.91,
                _MAXIMUM: 34.27,
                MEAN: 43.91,
                MAXIMUM: 34.27,
            },
        ),
    ),
    rules=(SIGN,),
    learning={
        10: PublishedTrust(None, seconds=75.79),
        50: PublishedTrust(((0.62, 0.66), (0.59, 0.62), (0.78, 0.82)), 43.25, 341.97),
        100: PublishedTrust(((0.61, 0.68), (0.57, 0.63), (0.77, 0.84)), 47.07, 679.38),
        200: PublishedTrust(((0.60, 0.68), (0.56, 0.63), (0.77, 0.84)), 41.68, 1360.03),
        300: PublishedTrust(((0.59, 0.68), (0.56, 0.63), (0.77, 0.84)), 43.72, 2049.65),
    },
    seconds={3: 1360.03, 5: 3944.50, 10: 17012.75},
    remarks=(
        "Much of the loss comes from the few events at which demand is above the budget, so one "
        "trial of 100 events, as in the talk, can be far from the mean. The radius cannot change "
        "a plan here, so the talk's DRO and SP rows can differ only by ties or sampling.",
    ),
)


def run(options: StudyOptions) -> Page:
    """Learn trust, plan out of sample with its mean and maximum, and vary events and regions."""
    return study_page(PAPER, options)
