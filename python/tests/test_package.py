import json
import os
import pickle
import signal
import threading
import time
from pathlib import Path

import cosparse
import numpy as np
import pandas as pd
import pytest

RUST_TESTS = Path(__file__).parents[2] / "tests"
CASES = json.loads((RUST_TESTS / "reference" / "cases.json").read_text())


def steps(count, length, seed=0):
    random = np.random.default_rng(seed)
    jumps = random.normal(0, 4, (count, length)) * (random.random((count, length)) < 0.1)
    return jumps.cumsum(axis=1) + random.uniform(0, 10, (count, 1))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["kind"])
def test_gradients_match_the_reference(case):
    mode, tolerance = {"unrolled": ("reverse", 1e-10), "exact": ("implicit", 1e-5), "smoothed": ("smoothed", 1e-6)}[
        case["kind"]
    ]
    settings = {key: case[key] for key in ("iterations", "step", "start", "epsilon") if key in case}
    found = cosparse.gradient(case["dictionary"], case["noisy"], case["clean"], mode=mode, **settings)
    assert found.loss == pytest.approx(case["loss"], rel=tolerance)
    assert np.abs(found.gradient - case["gradient"]).max() <= tolerance * np.abs(case["gradient"]).max()


def test_the_check_passes_a_right_gradient_and_fails_a_wrong_one():
    case = CASES[2]
    problem = case["dictionary"], case["noisy"], case["clean"]
    settings = {key: case[key] for key in ("iterations", "step", "start")}
    assert cosparse.check_gradients(*problem, candidate=case["gradient"], **settings)
    wrong = np.array(case["gradient"])
    wrong[2, 3] += 0.01
    report = cosparse.check_gradients(*problem, candidate=wrong, **settings)
    assert not report.passed and report.comparisons[-1].worst_entry == (2, 3)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        pd.DataFrame,
        lambda y: y.astype(np.uint8),
        lambda y: y.astype(np.float32),
        lambda y: y.astype(">f8"),
        lambda y: np.repeat(y, 2, axis=1)[:, ::2],
    ],
)
def test_any_array_like_gives_the_same_answer(convert):
    y = np.array([[1.0, 4.0], [200.0, 250.0], [7.0, 7.0]])
    assert cosparse.denoise(convert(y), prior="tv", lam=1).tolist() == [[2, 3], [201, 249], [7, 7]]


def test_a_series_and_a_column_keep_their_shape():
    assert cosparse.denoise(pd.Series([1, 4]), prior="tv", lam=2).tolist() == [2.5, 2.5]
    assert cosparse.denoise([[1], [4]], prior="tv", lam=2).tolist() == [[2.5], [2.5]]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: cosparse.denoise([1, np.inf], prior="tv"), "sample 2 is inf"),
        (lambda: cosparse.denoise([], prior="tv"), "no samples"),
        (lambda: cosparse.denoise([1, 2], prior="tvv"), "choose one of"),
        (lambda: cosparse.denoise([1, 2], prior="tv", lam=-1), "lambda is -1"),
        (lambda: cosparse.denoise([1j, 2], prior="tv"), "complex"),
        (lambda: cosparse.denoise([1, 2], dictionary=[[1], [-1]], prior="tv"), "at most one"),
        (lambda: cosparse.denoise(np.ones(3), dictionary=np.ones((2, 3))), "transposed"),
        (lambda: cosparse.learn(np.ones((50, 8))), "sigma"),
        (lambda: cosparse.learn(np.ones((50, 8)), sigma=1, steps=-1), "steps is -1"),
        (lambda: cosparse.Model.load("absent.json"), "absent.json"),
    ],
)
def test_bad_input_is_a_value_error(call, message):
    with pytest.raises(ValueError, match=message) as caught:
        call()
    assert pickle.loads(pickle.dumps(caught.value)).kind == ("unreadable" if message == "absent.json" else "invalid")


def test_an_unconverged_solve_warns_at_the_call():
    with pytest.warns(RuntimeWarning, match="duality gap.*`max_iterations`") as caught:
        cosparse.denoise(CASES[3]["noisy"], dictionary=CASES[3]["dictionary"], max_iterations=2)
    assert caught[0].filename == __file__ and caught[0].message.report[:2] == ("iteration-limit", 2)


@pytest.mark.filterwarnings("error")
def test_a_stall_has_a_remedy_that_works():
    problem = CASES[3]["dictionary"], CASES[3]["noisy"], CASES[3]["clean"]
    with pytest.raises(cosparse.ConvergenceWarning, match="`precision` f64") as caught:
        cosparse.gradient(*problem, tolerance=1e-12, precision="f32")
    assert caught.value.report.status == "stalled"
    assert cosparse.gradient(*problem, tolerance=1e-12, precision="f64").report.status == "converged"


def test_a_gradient_by_the_papers_rule_says_how_far_it_got(caplog):
    with caplog.at_level("INFO", "cosparse"), pytest.warns(RuntimeWarning, match="for the exact derivative"):
        report = cosparse.gradient(CASES[3]["dictionary"], CASES[3]["noisy"], CASES[3]["clean"], mode="reverse").report
    assert report.iterations > 1 and report.relative_gap > 0 and "duality gap" in caplog.text


def test_a_setting_without_effect_warns():
    with pytest.warns(RuntimeWarning, match="epsilon has no effect"):
        cosparse.gradient(CASES[3]["dictionary"], CASES[3]["noisy"], CASES[3]["clean"], epsilon=0.1, iterations=5)
    with pytest.warns(RuntimeWarning, match="`sigma` has no effect"):
        cosparse.denoise([1, 4], dictionary=[[1], [-1]], sigma=2)


def test_colour_images_are_learned_from_whole():
    # The last plane has no noise, so it must not be all that is held out.
    images = np.random.default_rng(0).normal(0, 1, (5, 3, 48, 48))
    noisy = images.copy()
    noisy[:, :2] += np.random.default_rng(1).normal(0, 1, (5, 2, 48, 48))
    model = cosparse.learn(images, noisy, image=True, steps=1, atoms=2, taps=3)
    assert model.is_for_images and model.zero_loss > 0


def test_a_learned_model_denoises_saves_and_pickles(tmp_path):
    model = cosparse.learn(steps(4000, 16), sigma=0.5)
    clean = steps(200, 16, seed=1)
    noisy = clean + np.random.default_rng(2).normal(0, 0.5, clean.shape)
    assert np.mean((cosparse.denoise(noisy, model) - clean) ** 2) < 0.5 * np.mean((noisy - clean) ** 2)
    assert np.array_equal(cosparse.denoise(noisy, model), cosparse.denoise(noisy, dictionary=model.matrix()))
    model.save(tmp_path / "model.json")
    assert cosparse.Model.load(tmp_path / "model.json") == model == pickle.loads(pickle.dumps(model))


def test_a_model_from_the_command_line_loads():
    path = RUST_TESTS / "formats" / "version1" / "dense.json"
    assert cosparse.Model.load(path).weights.T.tolist() == json.loads(path.read_text())["operator"]["weights"]


def test_an_image_needs_no_model():
    clean = np.kron(np.arange(6).reshape(2, 3) * 40.0, np.ones((32, 32)))
    noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
    assert np.std(cosparse.denoise(noisy, image=True) - clean) < 8


def test_ctrl_c_from_another_thread_stops_training():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
    # The timer's thread can only run, and send the signal, if training has let go of the GIL.
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        cosparse.learn(steps(2000, 16), sigma=0.5, steps=50_000_000)
    time.sleep(0.1)
    assert cosparse.denoise([1, 4], prior="tv", lam=1).tolist() == [2, 3]


METHODS = json.loads((RUST_TESTS / "reference" / "methods.json").read_text())


def test_directional_derivatives_match_jax_and_add_up():
    case = METHODS[0]
    settings = {key: case[key] for key in ("iterations", "step", "start")}
    found = cosparse.directional_derivative(
        case["dictionary"], case["noisy"], case["in_d"], noisy_direction=case["in_y"], lam_direction=2, **settings
    )
    expected = np.add(case["along_d"], case["along_y"]) + 2 * np.array(case["along_lambda"])
    assert np.abs(found.derivative - expected).max() <= 1e-10 * np.abs(expected).max()
    with pytest.raises(cosparse.Error, match="no direction"):
        cosparse.directional_derivative(case["dictionary"], case["noisy"])


def test_each_signal_can_have_its_own_lambda_or_sigma():
    assert cosparse.denoise([[0, 10]] * 3, prior="tv", lam=[0, 2, 9]).tolist() == [[0, 10], [2, 8], [5, 5]]
    model, noisy = cosparse.Model.load(RUST_TESTS / "formats" / "version1" / "dense.json"), steps(2, 6)
    alone = [cosparse.denoise(y, model, sigma=sigma, lam=2) for y, sigma in zip(noisy, (0.1, 3))]
    assert np.array_equal(cosparse.denoise(noisy, model, sigma=[0.1, 3], lam=2), alone)
    for lam in ([1], [1, 2, 3], [1, -1], "best"):
        with pytest.raises(cosparse.Error, match="lam"):
            cosparse.denoise(noisy, model, lam=lam)


def test_an_automatic_lambda_comes_with_the_error_to_expect():
    clean, dictionary = steps(500, 32), 5 * np.diff(np.eye(32), axis=1)
    noisy = clean + np.random.default_rng(1).normal(0, 0.5, clean.shape)
    choice, denoised = (
        cosparse.choose_lambda(noisy, dictionary=dictionary, sigma=0.5),
        cosparse.denoise(noisy, dictionary=dictionary, sigma=0.5, lam="auto"),
    )
    assert np.array_equal(denoised, cosparse.denoise(noisy, dictionary=dictionary, lam=choice.lam))
    assert choice.expected_error == pytest.approx(np.sqrt(np.mean((denoised - clean) ** 2)), rel=0.08)


def test_learn_has_every_setting_of_the_command():
    settings = {"recipe": "paper", "window": 12, "batch": 3, "step_size": 0.01, "decay": 0.1, "taps": 3, "steps": 5}
    forward, reverse = (
        cosparse.learn(steps(40, 30), sigma=0.5, filters=2, **settings, **mode)
        for mode in ({"mode": "forward", "engine": "generic"}, {})
    )
    assert np.allclose(forward.weights, reverse.weights, rtol=0, atol=1e-10)
    stored = json.loads(forward.__reduce__()[1][0])["settings"]
    assert (settings | {"engine": "generic", "atoms": 2}).items() <= stored.items()
    with pytest.warns(RuntimeWarning, match="epsilon has no effect"):
        cosparse.learn(steps(400, 4), sigma=0.5, steps=1, epsilon=0.1)


def test_learn_resumes_from_a_checkpoint(tmp_path, caplog):
    folder, checkpoint = RUST_TESTS / "formats" / "version1", tmp_path / "checkpoint"
    checkpoint.write_bytes((folder / "checkpoint.json").read_bytes())
    clean = np.loadtxt(folder / "clean.csv", delimiter=",")
    with caplog.at_level("INFO", "cosparse"), pytest.warns(RuntimeWarning, match="too few"):
        cosparse.learn(clean, sigma=0.5, steps=100, checkpoint=checkpoint, resume=True)
    assert "resuming at step 40" in caplog.text and not checkpoint.exists()


def test_learn_replaces_no_file_that_is_not_a_checkpoint(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(cosparse.Error, match="another kind of file"):
        cosparse.learn(steps(400, 4), sigma=0.5, steps=1, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"
