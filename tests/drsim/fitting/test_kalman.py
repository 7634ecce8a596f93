"""The filter in modal form, against the Gaussian law of all readings at once."""

import numpy as np
from pytest import approx
from scipy.integrate import quad_vec
from scipy.linalg import expm

from drsim.fitting.kalman import predict
from drsim.fitting.prediction_error import modes


def test_predictions_are_the_conditional_means_and_variances():
    rate, coupling, size, mass_loss = network = np.array([1e-5, 3e-4, 8, 4e-5])
    system = np.array([[-rate - coupling, coupling], [coupling, -coupling - mass_loss]])
    system, noise = system / [[1], [size]], np.diag([2e-3, 1e-4])
    lengths_s, drives = np.array([600.0, 1800, 50, 7200, 900]), np.array([1e-3, 0, 2e-3, 0, 1e-3])
    readings = np.array([1.0, np.nan, 2.5, 0.5, 1.5])

    # The states' joint law, grown one interval at a time.
    means, spread = [np.array([1.0, -1.0])], np.diag([1.0, 0.0])
    for length_s, drive in zip(lengths_s, drives, strict=True):
        step = expm(system * length_s)
        held = quad_vec(lambda t: expm(system * t)[:, 0], 0, length_s)[0]
        added = quad_vec(lambda t: expm(system * t) @ noise @ expm(system * t).T, 0, length_s)[0]
        means.append(step @ means[-1] + held * drive)
        cross = step @ spread[-2:]
        spread = np.block([[spread, cross.T], [cross, cross[:, -2:] @ step.T + added]])
    air, law = np.array(means)[1:, 0], spread[2::2, 2::2] + np.eye(5)

    rates, to_modes = modes(network)
    heated, never = to_modes[:, 0].copy(), np.zeros(5, dtype=bool)
    model = rates, heated[None], (to_modes @ means[0])[None], to_modes @ noise @ to_modes.T, heated
    one_step, variances, free = predict(*model, lengths_s, drives[:, None], never, readings, never)
    assert free[:, 0] == approx(air)
    for now in range(5):
        seen = np.flatnonzero(~np.isnan(readings[:now]))
        gain = np.linalg.solve(law[np.ix_(seen, seen)], law[seen, now])
        assert one_step[now, 0] == approx(air[now] + gain @ (readings - air)[seen])
        assert variances[now] == approx(law[now, now] - gain @ law[seen, now])
