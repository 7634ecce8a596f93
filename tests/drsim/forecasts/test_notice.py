"""A controller learns of an event or a limit only at its stated notice."""

from math import inf

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import flatten

import drsim
from drsim.scenario.views import description
from drsim.signals.fields import NO_LIMIT_KW as FREE

from homes import battery, daily, home

KINDS = ["perfect", "nominal", "persistence", "noisy"]
HOURS = {"step": "1h", "duration": "8h", "site": {"base_load_kw": 1}}


def event(start, end, baseline_kw=2, payment_per_kwh=3, **keys):
    window = {"from": f"2026-01-05T{start:02}:00:00", "to": f"2026-01-05T{end:02}:00:00"}
    return {**window, "baseline_kw": baseline_kw, "payment_per_kwh": payment_per_kwh, **keys}


def observations(scenario):
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_horizon="8h")
    seen = [env.reset(seed=0)[0]]
    seen += [env.step({"battery": np.zeros(1)})[0] for _ in range(8)]
    return env.observation_space, seen


def told(tariff, key, **keys):
    _, seen = observations(home({"battery": battery()}, tariff=tariff, **HOURS, **keys))
    return [each["forecast"][key].tolist() for each in seen]


@pytest.mark.parametrize("kind", KINDS)
def test_a_tightening_is_hidden_until_its_notice_and_then_known_whole(kind):
    limit = daily({"00:00": 9, "02:00": 4, "05:00": 9, "06:00": 3, "07:00": inf})
    seen = told({"import_limit_kw": limit, "limit_notice": "1h"}, "import_limit_kw", forecast=kind)
    assert seen[0] == [9] * 7 + [FREE]
    assert seen[1] == [9, 4, 4, 4, 9, 9, FREE, FREE]
    assert seen[4][:3] == [4, 9, 9]
    assert seen[5][:3] == [9, 3, FREE]


def test_a_notice_may_end_inside_a_step():
    tariff = {"export_limit_kw": daily({"00:00": 9, "02:20": 4, "02:40": 1, "03:30": 9})}
    seen = told({**tariff, "limit_notice": "80min"}, "export_limit_kw")
    assert [seen[0][:5], seen[1][:4], seen[2][:3]] == [[9] * 5, [9, 4, 4, 9], [1, 1, 9]]


@pytest.mark.parametrize("kind", KINDS)
def test_each_event_has_its_own_notice(kind):
    events = [event(1, 2), event(4, 6, payment_per_kwh=5, notice="2h"), event(7, 8, notice="0s")]
    seen = told({"events": events}, "event_payment_per_kwh", forecast=kind)
    assert seen[0] == [0, 3, 0, 0, 0, 0, 0, 0]
    assert seen[1] == [3, 0, 0, 0, 0, 0, 0, 0]
    assert seen[2] == [0, 0, 5, 5, 0, 0, 0, 0]
    assert (seen[6][:2], seen[7][0]) == ([0, 0], 3)


def test_with_no_notice_a_limit_is_known_under_any_forecast():
    limit = {"calendar": [{"from": "2026-01-05T06:00:00", "value": 4}, {"value": 9}]}
    seen = told({"import_limit_kw": limit}, "import_limit_kw", forecast="persistence")
    assert seen[0] == [9] * 6 + [4, 4]


def two_homes(kind):
    """They differ only in what is announced at 03:00 or later."""
    for start, size in ((5, 2), (6, 4)):
        limit = daily({"00:00": 9, "01:00": 7, "02:00": 9, f"0{start}:00": size, "07:00": 9})
        events = [event(start, 7, size, size, notice="2h")]
        tariff = {"import_limit_kw": limit, "limit_notice": "2h", "events": events}
        yield home({"battery": battery()}, tariff=tariff, forecast=kind, **HOURS)


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_unannounced_changes_no_observation(kind):
    first, second = (
        [flatten(space, each).tolist() for each in seen]
        for space, seen in map(observations, two_homes(kind))
    )
    assert first[:3] == second[:3]
    assert first[3] != second[3]


def test_what_is_unannounced_changes_no_flat_observation_of_many_homes():
    def seen(scenario):
        envs = gymnasium.make_vec(
            "drsim/HouseholdFlat-v0", 2, scenario=scenario, forecast_horizon="8h"
        )
        idle = np.zeros(envs.action_space.shape, envs.action_space.dtype)
        return [envs.reset(seed=0)[0].tolist(), *(envs.step(idle)[0].tolist() for _ in range(3))]

    first, second = map(seen, two_homes("perfect"))
    assert first[:3] == second[:3]
    assert first[3] != second[3]


def test_a_controllers_description_holds_neither():
    first, second = map(description, two_homes("perfect"))
    assert first == second
    assert first.tariff.events == ()


def test_a_plan_knows_all():
    plan = drsim.plan(next(two_homes("perfect")))
    assert plan["import_limit_kw"].values.tolist() == [9, 7, 9, 9, 9, 2, 2, 9]
    assert plan["event_payment_per_kwh"].values.tolist() == [0, 0, 0, 0, 0, 2, 2, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"forecast": {"signals": {"import_limit_kw": "persistence"}}}, "set tariff.limit_notice"),
        ({"variation": {"import_limit_kw": {"sd": 1}}}, "cannot vary at random"),
    ],
)
def test_a_limit_has_no_other_uncertainty(keys, message):
    with pytest.raises(drsim.InputError, match=message):
        home(tariff={"import_limit_kw": 5}, **keys)
