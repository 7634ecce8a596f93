"""The one setting for compiled code. It is cached on disk, so only the first use waits."""

from numba import njit

compiled = njit(cache=True, error_model="numpy")
