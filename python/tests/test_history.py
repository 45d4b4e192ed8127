import os
import pickle
import subprocess
import sys
import threading

import cosparse
import numpy as np
import pytest

RANDOM = np.random.default_rng(0)
CLEAN = np.repeat(RANDOM.normal(0, 3, (400, 3)), 4, axis=1)


def test_the_callback_sees_the_history_on_the_callers_thread():
    points, threads = [], set()
    start = 0.3 * np.diff(np.eye(12))

    def callback(point):
        points.append(point)
        threads.add(threading.get_ident())

    model = cosparse.learn(CLEAN, sigma=0.5, steps=np.int64(80), init=start, callback=callback)
    assert threads == {threading.get_ident()} and model.history["step"].tolist() == list(range(0, 81, 2))
    for name, values in pickle.loads(pickle.dumps(model)).history.items():
        np.testing.assert_array_equal(values, np.array([getattr(point, name) for point in points], dtype=float))
    np.testing.assert_allclose(points[0].weights, start, atol=1e-15)
    assert model.weights.shape == start.shape and model == cosparse.learn(CLEAN, sigma=0.5, steps=80, init=start)


def test_a_callback_can_stop_training_or_fail():
    model = cosparse.learn(CLEAN, sigma=0.5, steps=80, callback=lambda point: point.step >= 10)
    assert model.history["step"][-1] == 10
    with pytest.raises(ZeroDivisionError):
        cosparse.learn(CLEAN, sigma=0.5, steps=80, callback=lambda point: 1 / 0)


def test_a_callback_may_call_the_package_on_one_thread():
    script = """
import cosparse, numpy as np
clean = np.repeat(np.random.default_rng(0).normal(0, 3, (400, 3)), 4, axis=1)
cosparse.learn(clean, sigma=0.5, steps=3, callback=lambda point: cosparse.denoise(clean[0], point.weights))
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"RAYON_NUM_THREADS": "1"}, check=True, timeout=60)


@pytest.mark.parametrize("setting", [{"steps": -1}, {"step_size": np.nan}, {"mode": "backward"}, {"batch": object()}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(cosparse.Error, match=next(iter(setting))):
        cosparse.learn(CLEAN, sigma=0.5, **setting)


def test_a_start_that_could_be_misread_is_refused():
    with pytest.raises(cosparse.Error, match="from_filters"):
        cosparse.learn(CLEAN.ravel(), sigma=0.5, init=np.array([[1.0, -1, 0], [0, 1, -1]]))
    with pytest.raises(cosparse.Error, match="Model.load"):
        cosparse.learn(CLEAN, sigma=0.5, init="model.json")
