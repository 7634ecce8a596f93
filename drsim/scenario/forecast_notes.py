"""What a user should know about a scenario's forecasts before trusting a result."""

from math import floor

from drsim.core.timeline import DAY_S, format_duration
from drsim.scenario.description import Description
from drsim.scenario.history import steps_in, steps_of_history
from drsim.scenario.views import all_signals
from drsim.signals.kinds import Constant


def forecast_notes(scenario: Description) -> list[str]:
    return _perfect_in_effect(scenario) + _short_histories(scenario)


def _perfect_in_effect(scenario: Description) -> list[str]:
    """Nobody doubts a constant, so constants are named only if nothing else is forecast."""
    forecast, timeline, is_all_exact = scenario.forecast, scenario.timeline, True
    changing: dict[str, dict[str, None]] = {}
    constant: dict[str, dict[str, None]] = {}
    for at, signal in all_signals(scenario):
        if (kind := forecast.of(at.key)).is_truth:
            continue
        given = forecast.given_signal(at.key)
        is_exact = kind.is_exact_for(at.key, signal, timeline) if given is None else given == signal
        if is_exact and at.key not in scenario.variation:
            names = constant if isinstance(signal, Constant) else changing
            names.setdefault("your signal" if given else kind.name, {})[at.key] = None
        else:
            is_all_exact = False
    return [
        f"forecast: {name} equals the truth for {', '.join(keys)}, so this run has foresight of "
        f"{'them' if len(keys) > 1 else 'it'}; add [variation] or measured data to make it err"
        for name, keys in (changing or (constant if is_all_exact else {})).items()
    ]


def _short_histories(scenario: Description) -> list[str]:
    notes, timeline = [], scenario.timeline
    for at, signal in all_signals(scenario):
        (choice,) = scenario.forecast.choices([at.key])
        if (outcome := choice.kind.with_short_history) is None:
            continue
        wanted = steps_in(choice.history, timeline)
        if (steps := steps_of_history(signal, timeline, wanted)) < wanted:
            days = steps * timeline.step_s / DAY_S
            found = f"{floor(100 * days) / 100:g}d" if steps else "none"
            notes.append(
                f"forecast: {at.owner}.{at.key} has {found} of the "
                f"{format_duration(choice.history)} of history before the run; {outcome}"
            )
    return notes
