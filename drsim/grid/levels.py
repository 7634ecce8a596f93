"""Power levels: the sizes of connection that a tariff offers, of which a home pays for one."""

from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask

# Plans like to sit exactly on a level. Solver tolerances must not tip the bill into the next.
LEVEL_TOLERANCE_KW = 1e-5


class Levels(NamedTuple):
    """Arrays by level, from the smallest up. The meter's are by level and home."""

    import_limit_kw: Floats
    export_limit_kw: Floats
    cost_per_day: Floats

    @classmethod
    def unlimited(cls) -> "Levels":
        return cls(np.array([np.inf]), np.array([np.inf]), np.zeros(1))

    def covering(self, peak_kw: Floats, export_kw: Floats) -> Mask:
        """The levels that allow this import and this export. The top one always counts."""
        imports, exports = (
            limits_kw >= np.minimum(kw - LEVEL_TOLERANCE_KW, limits_kw[-1])
            for limits_kw, kw in (
                (self.import_limit_kw, peak_kw),
                (self.export_limit_kw, export_kw),
            )
        )
        return imports & exports


def lowest_level(limits_kw: Floats, peak_kw: float) -> int:
    """The first level that covers the peak, or the top one."""
    return min(int(limits_kw.searchsorted(peak_kw - LEVEL_TOLERANCE_KW)), len(limits_kw) - 1)
