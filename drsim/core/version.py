"""The versions of drsim and of the libraries that compute its results."""

import platform
from functools import cache
from importlib.metadata import version

__version__ = "0.1.0"

_LIBRARIES = ("gymnasium", "highspy", "linopy", "numpy", "pandas", "scipy", "xarray")


@cache
def installed_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"drsim": __version__, "python": platform.python_version(), **libraries}
