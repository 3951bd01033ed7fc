"""The sites that start from their case counts, whichever model they use."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from apportion.sites.district.model import District
from apportion.sites.district.travel import contact_shares, linked
from apportion.sites.epidemic.fit import fit_transmission
from apportion.sites.epidemic.model import Epidemic

LOW_SHARE = 0.25
_ROOM = 1.25  # The people, over all the cases that a lower share implies.


def fitted_sites(sites: Mapping[str, Any]) -> dict[str, District | Epidemic]:
    """Those whose present state is inferred, not observed."""
    return {
        name: site
        for name, site in sites.items()
        if isinstance(site, District)
        or (isinstance(site, Epidemic) and site.present and site.observed is None)
    }


def less_reported(sites: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    """Fit the named sites again, as if few cases were reported; at least as many as must be."""
    changed = dict(sites)
    for name in names:
        site = sites[name]
        series = site.present.series
        people = site.size - (
            site.efficacy * site._dosed.sum() if isinstance(site, District) else 0
        )
        share = max(LOW_SHARE, _ROOM * series.counts.sum() / people)
        if share < 1 and isinstance(site, District):
            changed[name] = replace(site, reported=share)
        elif share < 1:
            fit = fit_transmission(site, series.counts, steps=series.ends, reported=share)
            changed[name] = fit.site
    changed = linked(changed, contact_shares(changed))
    _ = [changed[name].present for name in names]  # Fit here once, and not on every worker.
    return changed
