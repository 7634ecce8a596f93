from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from drsim.fitting.residuals import Innovations, predictable_share

COUNT = 5000
NOISE, POWER = np.random.default_rng(0).normal(size=(2, COUNT))


@pytest.mark.parametrize(
    ("errors_k", "share"),
    [
        (NOISE, 0),
        (lfilter([1], [1, -0.8], NOISE), 0.8**2),
        (NOISE + np.roll(POWER, 2), 0.5),
        (0.001 * np.roll(POWER, 2), 0),
    ],
    ids=["white", "autoregressive", "lagged-heat", "too-small-to-read"],
)
def test_predictable_share(errors_k, share):
    edges_s = 600.0 * np.arange(COUNT + 1)
    log = SimpleNamespace(inputs={"power_kw": POWER}, edges_s=edges_s)
    found = predictable_share(Innovations(edges_s[1:], errors_k), log)
    assert found == approx(share, abs=0.03)
