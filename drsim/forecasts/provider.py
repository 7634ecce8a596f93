"""What a controller is told about the steps to come."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, suggest
from drsim.core.timeline import DAY_S, parse_clock
from drsim.forecasts.noise import MOST_ERROR_K, PV_FACTORS, noisy_pv_kw, noisy_temperature_error_k
from drsim.forecasts.windows import Window
from drsim.scenario.draws import stream
from drsim.scenario.validated import Scenario
from drsim.scenario.views import believed, day_before
from drsim.signals.channel import Channel, Forecast, detailed

# From the true values of the steps so far and the scenario's forecast, to channels that replace it.
Forecaster = Callable[[Forecast, Forecast], Mapping[str, ArrayLike]]


class Forecasts:
    """Each channel's forecast, of the kind that the scenario gives its signal."""

    def __init__(
        self,
        nominal: Scenario,
        truth: Scenario,
        leads: int,
        in_detail: bool,
        seed: int,
        forecaster: Forecaster | None = None,
    ) -> None:
        self._settings, self._timeline, self._leads = nominal.forecast, nominal.timeline, leads
        self._seed, self._forecaster = seed, forecaster
        self._lag = max(round(DAY_S / self._timeline.step_s), 1)
        true = truth.channels()
        kinds = {key: self._settings.of(_signal_of(key, each)) for key, each in true.items()}
        self._kinds = {
            key: kind if isinstance(kind, str) else "nominal" for key, kind in kinds.items()
        }
        expected = believed(nominal).channels() if "nominal" in self._kinds.values() else true
        self._channels = {k: (expected if self._kinds[k] == "nominal" else true)[k] for k in true}
        self._pv_peak_kw = (
            self._settings.pv_peak_kw or nominal.site.pv_kw.curve(self._timeline).highest
        )

        # Channels that repeat the last known day begin a day before the run.
        repeating = [
            key for key, kind in self._kinds.items() if kind in ("persistence", "published")
        ]
        earlier = day_before(nominal, self._lag).channels() if repeating else {}
        self._channels |= {key: earlier[key].followed_by(true[key]) for key in repeating}
        longer = replace(self._timeline, steps=self._timeline.steps + self._lag)
        self._windows: dict[str, tuple[Window, Window]] = {}
        for name, fine in (("forecast", False), ("forecast_detail", True))[: 1 + in_detail]:
            if chosen := detailed(self._channels) if fine else self._channels:
                plain = {key: each for key, each in chosen.items() if key not in repeating}
                repeated = {key: each for key, each in chosen.items() if key in repeating}
                self._windows[name] = (
                    Window(plain, self._timeline, leads, fine),
                    Window(repeated, longer, self._lag + leads, fine),
                )
        edges_s = self._timeline.edges_s(0, self._timeline.steps) if forecaster else None
        self._history = {} if edges_s is None else {k: c.per_step(edges_s) for k, c in true.items()}

    def lasting_channels(self) -> dict[str, Channel] | None:
        """The channels, if a step's forecast is the same whenever it is made."""
        return self._channels if set(self._kinds.values()) <= {"perfect", "nominal"} else None

    def bounds(self) -> dict[str, tuple[float, float]]:
        found = {}
        for key, channel in self._channels.items():
            low, high = channel.bounds
            if self._kinds[key] == "noisy" and key == "pv_kw":
                low, high = PV_FACTORS[0] * low, PV_FACTORS[1] * high
            elif self._kinds[key] == "noisy":
                low, high = low - MOST_ERROR_K, high + MOST_ERROR_K
            found[key] = low, high
        return found

    def at(self, step: int) -> dict[str, dict[str, Floats]]:
        """`forecast`, and `forecast_detail` if it was asked for."""
        found = {name: self._plain_at(step, *windows) for name, windows in self._windows.items()}
        forecast = found["forecast"]
        changes = self._with_errors(step, forecast)
        if self._forecaster:
            changes |= self._users(self._forecaster, step, {**forecast, **changes})
        for key, values in changes.items():
            if key in found.get("forecast_detail", ()):
                found["forecast_detail"][key] += (values - forecast[key])[:, None]
            forecast[key] = values
        return found

    def _plain_at(self, step: int, plain: Window, repeated: Window) -> dict[str, Floats]:
        found = {key: values.copy() for key, values in plain.at(step).items()}
        for key, values in repeated.at(step).items():
            known = self._published_steps(step) if self._kinds[key] == "published" else 0
            leads = np.arange(self._leads)
            found[key] = values[
                np.where(leads < known, leads + self._lag, known + (leads - known) % self._lag)
            ]
        return {key: found[key] for key in self._channels if key in found}

    def _published_steps(self, step: int) -> int:
        """Those that lie wholly in today, and in tomorrow too once its prices are out."""
        now = self._timeline.local(step * self._timeline.step_s)
        clock_s = now.hour * 3600 + now.minute * 60 + now.second
        days = 1 + (clock_s >= parse_clock(self._settings.prices_published_at))
        until = datetime.combine(now.date() + timedelta(days=days), time(), now.tzinfo)
        return int((until.timestamp() - now.timestamp()) // self._timeline.step_s)

    def _with_errors(self, step: int, forecast: Forecast) -> dict[str, Floats]:
        """Drawn anew at each step. Every room gets the same outdoor error."""
        changes, level = {}, self._settings.level
        for key in (key for key, kind in self._kinds.items() if kind == "noisy"):
            leads_h = np.arange(self._leads, dtype=float) * self._timeline.step_h
            rng = stream(self._seed, f"forecast.{_signal_of(key, self._channels[key])}", step)
            if key == "pv_kw":
                changes[key] = noisy_pv_kw(forecast[key], self._pv_peak_kw, leads_h, level, rng)
            else:
                changes[key] = forecast[key] + noisy_temperature_error_k(leads_h, level, rng)
        return changes

    def _users(self, forecaster: Forecaster, step: int, forecast: Forecast) -> dict[str, Floats]:
        past = {key: values[:step] for key, values in self._history.items()}
        for values in past.values():
            values.flags.writeable = False
        given, changes = forecaster(past, {key: v.copy() for key, v in forecast.items()}), {}
        if not isinstance(given, Mapping):
            raise InputError("must return a dict by channel", ("forecaster",), repr(given))
        for key, numbers in given.items():
            if key not in forecast:
                raise InputError(f"no such channel; {suggest(key, forecast)}", ("forecaster", key))
            try:
                changes[key] = np.broadcast_to(np.asarray(numbers, dtype=float), self._leads).copy()
            except (TypeError, ValueError):
                changes[key] = np.array(np.nan)
            if not np.isfinite(changes[key]).all():
                problem = f"at step {step}, must be one finite number or {self._leads} of them"
                raise InputError(problem, ("forecaster", key))
        return changes


def _signal_of(key: str, channel: Channel) -> str:
    return channel.signal or key.rpartition(".")[2]
