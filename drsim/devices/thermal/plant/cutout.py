"""A heater's safety cut-out. The batch compiles it, so it holds plain arithmetic only."""

from math import inf

from drsim.devices.thermal.plant.governors import REACHED_K

_RESET_K = 1.0


def through_cutout(
    drive: float, felt_c: float, limit_c: float, was_open: bool
) -> tuple[float, bool, bool, float, float]:
    """It opens at `limit_c` while heating, and closes again a kelvin below.

    Returns the drive that it lets through, whether it is open, whether it has just opened, and
    the temperatures to which a fall or a rise will switch it.
    """
    stays_open = was_open and felt_c > limit_c - _RESET_K + REACHED_K
    opens = drive > 0 and not stays_open and felt_c >= limit_c - REACHED_K
    if stays_open or opens:
        return min(drive, 0.0), True, opens, limit_c - _RESET_K, inf
    return drive, False, False, -inf, limit_c if drive > 0 else inf
