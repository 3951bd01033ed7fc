"""The compiled district: a stochastic renewal model, with a compartment for each day of illness."""

import math
from typing import NamedTuple

from apportion.core.arrays import Floats, Ints
from apportion.sites.compiled import kernel
from apportion.sites.streams import SPREAD, Keys, stream, uniform

ESCAPED, LOG_R, TREND, DRIFT, STEADY, SETTLING = range(6)
INFECTIONS, ONSETS, INFECTIOUS = range(3)

PULL = 0.08  # The share of its distance from the trend that transmission gives up in a day.
TREND_DRIFT = 0.3  # The trend's daily step, over that of transmission itself.
_HIGHEST = math.log(30.0)
_MANY = 30.0  # Infections a day above which they are taken to be normal.


class Outbreaks(NamedTuple):
    """Outbreaks in progress, one a row. The kernel changes them in place.

    Attributes:
        rates: The share of unprotected people who have ``ESCAPED`` infection so far; ``LOG_R``,
            the log of the reproduction number if all were susceptible; the ``TREND`` that it
            returns to; ``DRIFT``, the standard deviation of its daily step; ``STEADY``, the value
            at which cases would have held level at the last count; and ``SETTLING``, the share of
            their distance from that which both give up in a day.
        recent: The people infected 1, 2, 3... days ago.
    """

    rates: Floats
    recent: Floats

    def take(self, rows: Ints) -> "Outbreaks":
        """A copy of some of them."""
        return Outbreaks(self.rates[rows], self.recent[rows])


@kernel
def _infected(people: float, chance: float, normal: float) -> float:
    """Roughly binomial, and rising with both arguments at any one normal draw."""
    mean = people * chance
    if mean > _MANY or chance > 0.2:
        return min(max(mean + normal * math.sqrt(mean * (1 - chance)), 0.0), people)
    left, mass, count = 0.5 * math.erfc(-normal / math.sqrt(2.0)), math.exp(-mean), 0
    while left > mass and count < 4 * _MANY:
        left -= mass
        count += 1
        mass *= mean / count
    return min(float(count), people)


@kernel
def run_days(
    outbreaks: Outbreaks,
    keys: Keys,
    clock: int,
    infectious: Floats,
    latency: int,
    own: float,
    outside: Floats,
    unprotected: Floats,
    chance: bool,
    found: Floats,
) -> None:
    """Advance each outbreak a day for each of ``unprotected``; fill (3, rows, days) ``found``.

    ``infectious`` is the share of cases who are so on each day after infection. The share of a
    resident's contacts who are infectious is ``own`` times the district's infectious people, plus
    the day's ``outside``. Without ``chance``, a day's infections are their mean.
    """
    duration = infectious.sum()
    for row in range(len(keys)):
        rates, recent = outbreaks.rates[row], outbreaks.recent[row]
        for day in range(len(unprotected)):
            draws = stream(keys[row], SPREAD, clock + day)
            radius = math.sqrt(-2 * math.log(1 - uniform(draws, 0)))
            angle, ill = 2 * math.pi * uniform(draws, 1), 0.0
            for age in range(len(recent) - 1, 0, -1):
                ill += infectious[age] * recent[age]
                recent[age] = recent[age - 1]
            ill += infectious[0] * recent[0]
            hazard = math.exp(rates[LOG_R]) / duration * (own * ill + outside[day])
            people, risk = rates[ESCAPED] * unprotected[day], -math.expm1(-hazard)
            new = _infected(people, risk, radius * math.cos(angle)) if chance else people * risk
            if new > 0:
                rates[ESCAPED] *= 1 - new / people
            recent[0] = new
            found[INFECTIONS, row, day], found[INFECTIOUS, row, day] = new, ill
            found[ONSETS, row, day] = recent[latency]
            step = rates[DRIFT] * radius * math.sin(angle)
            now, trend, steady = rates[LOG_R], rates[TREND], rates[STEADY]
            now += PULL * (trend - now) + rates[SETTLING] * (steady - now) + step
            trend += rates[SETTLING] * (steady - trend) + TREND_DRIFT * step
            rates[LOG_R], rates[TREND] = min(now, _HIGHEST), min(trend, _HIGHEST)
