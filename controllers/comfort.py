"""How a controller declares the option by which it trades cost against comfort."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from drsim.core.errors import InputError
from drsim.scenario.validated import Scenario


@dataclass(frozen=True)
class ComfortSetting:
    """The option that a frontier sweeps. Set it as a controller's attribute `comfort_setting`.

    A controller without one is swept by a margin on its comfort limits.

    Parameters
    ----------
    option
        The name of one of the controller's options.
    values
        The values to sweep.
    factors
        In place of `values`: multiples of the option as the user gave it, or else of `default`.
    default
        The option's value where none is given, or a function from the scenario to it.

    Examples
    --------
    >>> class Mine:
    ...     comfort_setting = drsim.ComfortSetting("reserve_k", values=(0, 2, 5, 10), default=2)
    """

    option: str
    _: KW_ONLY
    values: Sequence[Any] = ()
    factors: Sequence[float] = ()
    default: float | Callable[[Scenario], float] | None = None

    def __post_init__(self) -> None:
        if bool(len(self.values)) == bool(len(self.factors)):
            raise InputError("give either values or factors", ("comfort_setting",))
        if len(self.factors) and self.default is None:
            raise InputError("factors need a default to multiply", ("comfort_setting",))
