"""Infection that travels between districts, and what a district's cases cost the others.

The market needs one curve for each site. So each district takes the others' outbreaks as given,
and is charged, for each day of each infectious resident, the losses that this causes next door.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from apportion.core.arrays import Floats
from apportion.sites.district.kernel import INFECTIOUS
from apportion.sites.district.model import District, Links, held
from apportion.sites.streams import episode_keys

Sites = Mapping[str, Any]

_EPISODES, _ROUNDS, _KNOTS = 50, 3, 6


def linked(sites: Sites, shares: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
    """Set who meets whom. Each fit then allows for the cases that its neighbours reported."""
    ill = {name: _past_prevalence(sites[name]) for name in shares}
    joined = dict(sites)
    for name, own in shares.items():
        back = np.arange(len(ill[name]))[::-1]
        past = np.zeros(len(back))
        for other, share in own.items():
            past += share * ill[other][::-1][np.minimum(back, len(ill[other]) - 1)]
        joined[name] = replace(sites[name], links=Links(own, past, past[-1:]))
    return joined


def contact_shares(sites: Sites) -> dict[str, Mapping[str, float]]:
    """The shares of contacts of the districts that have any travel."""
    districts = {name: site for name, site in sites.items() if isinstance(site, District)}
    return {name: site.links.shares for name, site in districts.items() if site.links.shares}


def as_they_stand(sites: Sites, states: Mapping[str, Any]) -> Sites:
    """The sites for one day, in which each meets the others' infectious people."""
    shares = contact_shares(sites)
    ill = {name: states[name].outbreak.recent @ sites[name]._infectious for name in shares}
    return _meeting(sites, ill)


def foreseen(sites: Sites, states: Mapping[str, Any], supply: int, steps: int) -> Sites:
    """The sites for a look ahead: each with the others' outlook, and the harm that it does them."""
    if not (shares := contact_shares(sites)):
        return sites
    keys, everybody = episode_keys(0, range(_EPISODES)), sum(site.size for site in sites.values())

    def mean_course(name: str, site: District) -> tuple[float, Floats]:
        units = round(supply * site.size / everybody)
        losses, found, _, _ = site._run(states[name], units, steps, keys, chance=False)
        return losses.sum() / _EPISODES, found[INFECTIOUS].mean(axis=0)

    for _ in range(_ROUNDS):
        sites = _meeting(sites, {name: mean_course(name, sites[name])[1] for name in shares})
    days = np.arange(steps)
    knots, slopes = np.unique(np.linspace(0, steps - 1, _KNOTS).round()), {}
    for name in shares:
        site, rises = sites[name], []
        usual, nudge = mean_course(name, site)[0], 1e-3 / site.size
        for knot in knots:
            ahead = held(site.links.ahead, 0, steps) + nudge * (days == knot)
            rises.append((mean_course(name, _with(site, ahead=ahead))[0] - usual) / nudge)
        slopes[name] = np.interp(days, knots, rises)
    priced = dict(sites)
    for name, own in shares.items():
        harm = sum(shares[other][name] * slopes[other] for other in own) / sites[name].size
        priced[name] = _with(sites[name], harm=harm)
    return priced


def _meeting(sites: Sites, ill: Mapping[str, Floats]) -> Sites:
    met = dict(sites)
    for name in ill:
        shares = sites[name].links.shares.items()
        ahead = sum(share * ill[other] / sites[other].size for other, share in shares)
        met[name] = _with(sites[name], ahead=ahead)
    return met


def _with(site: District, **paths: Any) -> District:
    """Change what lies ahead, and keep the fit."""
    _ = site.present
    changed = copy.copy(site)
    vars(changed)["links"] = replace(site.links, **paths)
    return changed


def _past_prevalence(site: District) -> Floats:
    """The share who were infectious on each day of the counts, as the counts alone suggest."""
    series, lasting = site._series, site._illness[0]
    onsets = np.repeat(series.counts / series.spans / series.share, series.spans)
    before = np.full(len(lasting), onsets[:7].mean())
    return np.convolve(np.r_[before, onsets[:-1]], lasting, "valid") / site.size
