"""Series that are far out of scale with the case, as a wrong unit makes them."""

from collections.abc import Iterator

import numpy as np

from ccopf_agents.files.validation import listed
from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.model.region import Region
from ccopf_agents.model.wind import Wind
from ccopf_agents.study.cases.case import Case

_USUAL_LOAD_FACTORS = (0.05, 5)
_LARGEST_AVAILABILITY = 10
"""As a multiple of Pmax."""
_SMALLEST_TO_DOUBT_MW = 20
"""A larger unit or farm that never passes 1 MW was probably given per unit."""


def scale_warnings(case: Case, grid: Region, wind: Wind) -> Iterator[str]:
    """`grid` is `case` with its series."""
    case_mw, peak_mw = (np.abs(g.buses.load_mw).sum(axis=0).max() for g in (case, grid))
    lowest, highest = _USUAL_LOAD_FACTORS
    if case_mw and not lowest <= peak_mw / case_mw <= highest:
        ratio = format(peak_mw / case_mw, ",.0f" if peak_mw > case_mw else ".2g")
        yield (
            f"load_profile peaks at {peak_mw:,.1f} MW, {ratio} times the case's load. Check a "
            "file's `unit`. A list holds factors, such as 0.95."
        )
    units = grid.generators
    peaks_mw = units.availability_mw.max(axis=1)
    is_huge = np.isfinite(peaks_mw) & (peaks_mw > _LARGEST_AVAILABILITY * units.p_max_mw)
    if len(numbers := units.number[is_huge & (units.p_max_mw > 0)]):
        yield (
            f"availability_mw is over {_LARGEST_AVAILABILITY} times the Pmax of "
            f"{listed(numbers, 'generator', 'generators')}. Check a file's `unit`."
        )
    if len(numbers := units.number[_is_tiny(peaks_mw, units.p_max_mw)]):
        yield (
            f"availability_mw is never above 1 MW for {listed(numbers, 'generator', 'generators')}."
            " If a file holds shares of Pmax, give it `unit: pu`."
        )
    peaks_mw = wind.forecast.max(axis=1, initial=0) * wind.capacity_mw
    if len(names := np.array(wind.names)[_is_tiny(peaks_mw, wind.capacity_mw)]):
        yield (
            f"The forecast is never above 1 MW for {listed(names, 'farm', 'farms')}. For shares of "
            "the capacity, call the key `forecast`."
        )


def _is_tiny(peak_mw: Floats, capacity_mw: Floats) -> Bools:
    return (peak_mw > 0) & (peak_mw <= 1) & (capacity_mw > _SMALLEST_TO_DOUBT_MW)
