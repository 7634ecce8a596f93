"""What the controller said about each of its decisions."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from drsim.controllers.protocol import Decision
from drsim.core.errors import InputError, suggest

_NUMBERS = [field.name for field in fields(Decision) if field.type is float]
# A decision's objective and bound are those of one horizon, and must not be taken for the run's.
_RENAMED = {"objective": "solve_objective", "bound": "solve_bound"}


class DecisionLog:
    """The decisions of one run. It keeps predicted temperatures for so many `leads`, or all."""

    def __init__(self, devices: Sequence[str], steps: int, leads: int | None = None) -> None:
        self._devices, self._steps, self._leads = list(devices), steps, leads or steps
        self._seconds = np.zeros(steps)
        self._fallback = np.zeros(steps, dtype=bool)
        self._numbers: dict[str, NDArray[np.float64]] = {}
        self._status: dict[int, str] = {}
        self._method: dict[int, str] = {}
        self._predicted_c: dict[tuple[int, int], NDArray[np.float32]] = {}
        self._estimated_c: dict[str, NDArray[np.float64]] = {}
        self._offset_w: dict[str, NDArray[np.float64]] = {}

    def note(self, step: int, action: object, seconds: float) -> None:
        self._seconds[step] = seconds
        try:
            if isinstance(action, Decision):
                self._note_account(step, action)
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"step {step}: its Decision cannot be recorded: {error}") from None

    def _note_account(self, step: int, action: Decision) -> None:
        self._fallback[step], self._status[step] = action.fallback, str(action.status)
        if action.method:
            self._method[step] = str(action.method)
        if not self._numbers:
            self._numbers = {key: np.full(self._steps, np.nan) for key in _NUMBERS}
        for key, column in self._numbers.items():
            column[step] = getattr(action, key)
        for key in ("predicted_c", "offset_w"):
            for name in getattr(action, key).keys() - self._devices:
                raise InputError(f"no such device; {suggest(name, self._devices)}", (key, name))
        for columns, values in (
            (self._estimated_c, action.estimated_c),
            (self._offset_w, action.offset_w),
        ):
            for name, value in values.items():
                if name not in columns:
                    columns[name] = np.full(self._steps, np.nan)
                columns[name][step] = value
        for name, course_c in action.predicted_c.items():
            # Single precision, because a year of predictions is most of a record.
            course = np.array(course_c, dtype=np.float32).ravel()[: self._leads].copy()
            self._predicted_c[step, self._devices.index(name)] = course

    def totals(self, steps: int) -> dict[str, Any]:
        totals: dict[str, Any] = {
            "fallbacks": int(self._fallback[:steps].sum()),
            "controller_seconds": float(self._seconds[:steps].sum()),
        }
        if methods := {method for step, method in self._method.items() if step < steps}:
            methods = methods - {"lp"} or methods  # a step with nothing to search fits any method
            totals["method"] = methods.pop() if len(methods) == 1 else "mixed"
            totals["steps_proven"] = sum(self._status.get(k) == "optimal" for k in range(steps))
        return totals

    def dataset(self, steps: int) -> xr.Dataset:
        """The first `steps` decisions. Lead 1 is the end of the step that was decided."""
        columns = {"decision_seconds": self._seconds, "fallback": self._fallback, **self._numbers}
        data = xr.Dataset(
            {_RENAMED.get(key, key): ("time", each[:steps].copy()) for key, each in columns.items()}
        )
        for key, texts in (("status", self._status), ("method", self._method)):
            if texts:
                data[key] = "time", np.array([texts.get(k, "") for k in range(steps)], dtype=object)
        if leads := max(map(len, self._predicted_c.values()), default=0):
            table = np.full((steps, leads, len(self._devices)), np.nan, dtype=np.float32)
            for (step, device), course_c in self._predicted_c.items():
                if step < steps:
                    table[step, : len(course_c), device] = course_c
            data["predicted_c"] = ("time", "lead", "device"), table
            data.coords["lead"] = np.arange(1, leads + 1)
        if self._estimated_c:
            by_node = np.column_stack(list(self._estimated_c.values()))
            data["estimated_c"] = ("time", "estimated_node"), by_node[:steps]
            data.coords["estimated_node"] = np.array(list(map(str, self._estimated_c)), object)
        if self._offset_w:
            blank = np.full(self._steps, np.nan)
            by_device = np.column_stack([self._offset_w.get(name, blank) for name in self._devices])
            data["offset_w"] = ("time", "device"), by_device[:steps]
        return data
