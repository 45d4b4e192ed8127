"""Gaps, times, groups and kinds of noise, in arrays and in pandas. TV at λ = 1 takes [1, 4] to [2, 3]."""

import datetime
import subprocess
import sys

import cosparse
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = pytest.mark.filterwarnings("error")
TV = {"prior": "tv", "lam": 1}


def levels(seed=0, sigma=1.0):
    random = np.random.default_rng(seed)
    clean = np.repeat(random.uniform(0, 10, 10), 100)
    return clean + sigma * random.standard_normal(1000), clean


def test_a_gap_comes_back_as_it_was_unless_it_is_filled():
    assert_array_equal(cosparse.denoise([1, np.nan, 4], **TV), [2, np.nan, 3])
    assert_array_equal(cosparse.denoise([1, None, 4], fill=True, **TV), [2, 2.5, 3])
    coded = np.array([1, -99.9, 4], np.float32)
    assert_array_equal(cosparse.denoise(coded, missing=-99.9, **TV), [2, coded[1], 3])
    assert_array_equal(cosparse.denoise([1, 70, 4], weights=[4, 0, 0.5], **TV), [1.25, 70, 2])
    assert_array_equal(cosparse.denoise(pd.Series([1, pd.NA, 4], dtype="Int64"), **TV), [2, np.nan, 3])


def test_a_masked_array_stays_masked_and_unchanged():
    given = np.ma.array([1.0, 1e20, 4.0], mask=[0, 1, 0])
    assert cosparse.denoise(given, **TV).tolist() == [2, None, 3]
    assert cosparse.denoise(given, fill=True, **TV).tolist() == [2, 2.5, 3]
    assert given.data.tolist() == [1, 1e20, 4]


def test_axis_says_which_way_the_series_run():
    tall = np.repeat([[1.5, 4.5], [4.5, 1.5]], 10, axis=0)
    with pytest.warns(RuntimeWarning, match="axis=0") as caught:
        assert cosparse.denoise(tall, **TV)[0].tolist() == [2.5, 3.5]
    assert caught[0].filename == __file__
    assert cosparse.denoise(tall, axis=1, **TV)[0].tolist() == [2.5, 3.5]
    assert_allclose(cosparse.denoise(tall, axis=0, **TV)[0], [1.6, 4.4])
    assert_allclose(cosparse.denoise(np.stack([tall] * 3), axis=1, **TV)[2, 0], [1.6, 4.4])


HOURS = np.array([33, 0, 1, 2, 3, 34, 35, 300])
MOMENTS = np.datetime64("2021-03-27T00") + HOURS


@pytest.mark.parametrize(
    "time",
    [
        HOURS,
        MOMENTS,
        MOMENTS.astype(str),
        MOMENTS.astype(datetime.datetime).tolist(),
        pd.DatetimeIndex(MOMENTS, tz="UTC").tz_convert("Europe/Paris"),
        pd.to_timedelta(HOURS, "h"),
        pd.PeriodIndex(MOMENTS, freq="h"),
    ],
)
def test_a_line_stays_straight_on_any_kind_of_time(time):
    assert_allclose(cosparse.denoise(HOURS, prior="trend2", lam=100, time=time), HOURS, atol=1e-6)


def test_a_series_comes_back_with_its_index_which_gives_its_order():
    given = pd.Series(HOURS * 2.0, index=pd.DatetimeIndex(MOMENTS, name="at"), name="depth")
    pd.testing.assert_series_equal(cosparse.denoise(given, prior="trend2", lam=100, time="index"), given, atol=1e-6)
    with pytest.warns(RuntimeWarning, match='time="at"'):
        cosparse.denoise(given, prior="trend2", lam=100)
    in_order = cosparse.denoise(given.sort_index().to_numpy(), prior="tv", lam=5)
    assert_array_equal(cosparse.denoise(given, prior="tv", lam=5).sort_index(), in_order)
    [line] = cosparse.fit(given, prior="trend2", lam=100, time="at").segments
    assert (line.series, line.start, line.end) == ("depth", given.index[1], given.index[-1])
    assert line.slope == pytest.approx(48)


def test_each_column_of_a_frame_is_a_series_with_its_own_strength():
    y = levels()[0]
    frame = pd.DataFrame({"time": np.arange(1000), "a": y, "note": "x", "b": 50 * y}, index=np.arange(1000)[::-1])
    found = cosparse.denoise(frame, prior="tv")
    pd.testing.assert_frame_equal(found[["time", "note"]], frame[["time", "note"]])
    assert list(found) == list(frame)
    assert_array_equal(found["a"], cosparse.denoise(y, prior="tv"))
    assert_allclose(found["b"], 50 * found["a"])


def test_options_name_the_columns_of_a_frame():
    frame = pd.DataFrame({"t": [2, 1, 1, 2], "site": list("abab"), "v": [4, 10, 1, 16], "w": [1, 0.5, 1, 0.5]})
    found = cosparse.fit(frame, time="t", by="site", weights="w", **TV)
    pd.testing.assert_frame_equal(found.denoised, frame.assign(v=[3.0, 12, 2, 14]))
    assert [piece[:6] for piece in found.segments[1:3]] == [("v", "a", 2, 2, 1, 3), ("v", "b", 1, 1, 1, 12)]


def test_a_strength_is_chosen_and_a_model_learned_around_gaps():
    y, clean = levels()
    y[::17] = clean[::13] = np.nan
    chosen = cosparse.choose_lambda(y, prior="tv")
    assert_array_equal(cosparse.denoise(y, prior="tv", lam=chosen.lam), cosparse.denoise(y, prior="tv"))
    settings = {"sigma": 1, "filters": 1, "taps": 2, "steps": 20}
    masked = np.ma.array(np.nan_to_num(clean, nan=1e6), mask=np.isnan(clean))
    assert_array_equal(cosparse.learn(masked, **settings).weights, cosparse.learn(clean, **settings).weights)


@pytest.mark.parametrize(
    "given, options, message",
    [
        ([1, 2], {"time": [1]}, "time has shape"),
        ([1, 2], {"time": ["1/2/21", "1/3/21"]}, "to_datetime"),
        ([1, 2], {"time": [1, np.nan]}, "time 2"),
        ([[1, 2], [3, 4]], {"weights": [[1, 1], [-1, 1]]}, "signal 2, weight 1"),
        ([1, 2], {"by": ["a", None]}, "missing values"),
        ([1, 2], {"axis": 1}, "axis is 1"),
        ([1, 2], {"noise": "pink"}, "choose one of"),
        (pd.Series([1, 2]), {"time": "when"}, "names no column"),
        (pd.Series([1, 2]), {"weights": pd.Series([1, 2], index=[1, 0])}, "another index"),
        (np.eye(4), {"image": True, "time": [1, 2, 3, 4]}, "for series"),
    ],
)
def test_bad_options_are_refused(given, options, message):
    with pytest.raises(cosparse.Error, match=message):
        cosparse.denoise(given, **TV, **options)


def test_pandas_is_not_needed():
    code = (
        "import sys, cosparse; cosparse.fit([1, 4], prior='tv', lam=1, time=[1, 0]); assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "spell", [int, lambda hour: str(MOMENTS[1] + hour), lambda hour: datetime.date(2021, 1, 1 + hour)]
)
def test_a_frame_is_sorted_by_its_time_which_stays_as_it_is(spell):
    frame = pd.DataFrame({"id": [7, 3, 9, 1], "time": [spell(at) for at in (2, 0, 3, 1)], "v": [4, 1, 4, 1]})
    pd.testing.assert_frame_equal(cosparse.denoise(frame, **TV), frame.assign(v=[3.5, 1.5, 3.5, 1.5]))


def test_a_long_frame_names_the_column_that_divides_it():
    frame = pd.DataFrame({"time": np.arange(20) // 2, "site": list("ab") * 10, "v": [1.0, 50.0] * 10})
    for given in (frame, frame.set_index(["time", "site"])["v"]):
        with pytest.raises(cosparse.Error, match='by="site"'):
            cosparse.denoise(given, **TV)
    pd.testing.assert_frame_equal(cosparse.denoise(frame, by="site", **TV), frame)


@pytest.mark.parametrize("name", ["px{}".format, "sample_{}".format, lambda at: 400.5 + at, lambda at: "same"])
def test_a_wide_frame_holds_a_signal_a_row(name):
    rows = np.random.default_rng(0).normal(size=(30, 64))
    frame = pd.DataFrame(rows, columns=[name(at) for at in range(64)])
    assert_array_equal(cosparse.denoise(frame[10:], **TV), cosparse.denoise(rows[10:], **TV))


def test_gaps_and_weights_keep_to_their_own_samples():
    assert cosparse.denoise([np.ma.array([1.0, 99, 4], mask=[0, 1, 0])], **TV).tolist() == [[2, None, 3]]
    frame = pd.DataFrame({"a": np.float32([1, -9.9, 4]), "b": [1, pd.NA, 4]})
    assert cosparse.denoise(frame, missing=-9.9, fill=True, **TV).to_numpy().T.tolist() == [[2, 2.5, 3]] * 2
    frame, weights = pd.DataFrame({"a": [1, 70, 4], "b": 5}), pd.DataFrame({"b": 1, "a": [1, 0, 1]})
    assert cosparse.denoise(frame, weights=weights, **TV)["a"].tolist() == [2, 70, 3]


def test_nanoseconds_since_1970_keep_their_last_digits():
    assert_allclose(cosparse.denoise(HOURS, prior="trend2", lam=100, time=17 * 10**17 + HOURS), HOURS, atol=1e-6)


def test_pairs_agree_in_their_labels_and_the_scale_of_their_weights_plays_no_part():
    days, settings = pd.date_range("2021-01-01", periods=1000), {"filters": 1, "taps": 2, "steps": 20}
    noisy, clean = (pd.Series(values, days) for values in levels())
    with pytest.raises(cosparse.Error, match="different times"):
        cosparse.learn(clean, noisy.shift(3, "D"), time="index", **settings)
    with pytest.raises(cosparse.Error, match="different orders"):
        cosparse.learn(clean, noisy[::-1], **settings)
    small, large = (cosparse.learn(clean, noisy, weights=np.full(1000, scale), **settings) for scale in (1, 4096))
    assert_allclose([large.sigma, *large.weights.flat], [small.sigma, *small.weights.flat])


def test_a_tall_array_is_denoised_in_the_direction_in_which_neighbours_are_alike():
    random = np.random.default_rng(0)
    clean = np.repeat(random.uniform(0, 10, (8, 16)), 125, axis=0)
    noisy = clean + random.normal(size=clean.shape)
    assert_array_equal(cosparse.denoise(noisy, prior="tv"), cosparse.denoise(noisy, prior="tv", axis=0))
    assert np.std(cosparse.denoise(noisy, prior="tv") - clean) < 0.3
    by_row = cosparse.denoise(noisy, prior="tv", lam=np.ones(1000))
    assert_allclose(by_row, cosparse.denoise(noisy, prior="tv", lam=1, axis=1))


def test_a_no_break_space_does_not_split_a_group():
    assert_allclose(cosparse.denoise([1, 4], prior="tv", lam=1, by=["Site A", "Site\u00a0A"]), [2, 3])


def test_a_sparse_frame_takes_a_code_for_its_gaps():
    frame = pd.DataFrame({"a": [1.0, -999, 4]}, dtype="Sparse[float64]")
    assert_allclose(cosparse.denoise(frame, prior="tv", lam=1, missing=-999)["a"], [2, -999, 3])
