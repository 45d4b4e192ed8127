"""A DataFrame has the same series, axis and result as the command line finds in its CSV file.

Each table has 20 samples of 1.5 and then 20 of 4.5 in every series, which total variation at λ = 10 takes to 2 and 4.
The expected values are those of `cosparse denoise table.csv --prior tv --lambda 10`.
"""

import io

import cosparse
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("error")
TV = {"prior": "tv", "lam": 10}
STEP = np.repeat([1.5, 4.5], 20)
DENOISED_STEP = np.repeat([2.0, 4.0], 20)
DAYS = pd.date_range("2021-03-01", periods=40)
SHUFFLED = [7 * i % 40 for i in range(40)]

# Each layout has a header, a pattern for its rows, their order, its series, and the time of the first high sample.
LAYOUTS = [
    ("time,a,b", "{i},{v},{v}", range(40), ["a", "b"], 20),
    ("date,level,note", "{day:%Y-%m-%d},{v},ok", SHUFFLED, ["level"], "2021-03-21"),
    ("Datum,Pegel", "{day:%d.%m.%Y},{v}", SHUFFLED, ["Pegel"], "21.03.2021"),
    ("Date,Time,Level", "2021-03-01,10:{i:02},{v}", SHUFFLED, ["Level"], ("2021-03-01", "10:20")),
    ("year,month,day,pm", "{day.year},{day.month},{day.day},{v}", SHUFFLED, ["pm"], (2021, 3, 21)),
    ("n,depth,ph,station,flag", "{i},{i}.5,{v},7,0.5", range(40), ["ph"], 20.5),
    ("t,ch1,ch2,ch3", "{i},{v},{v},{v}", range(40), ["ch1", "ch2", "ch3"], 20),
    (
        "wavelength," + ",".join(f"p{i}" for i in range(16)),
        "4{i:02}" + ",{v}" * 16,
        range(40),
        [f"p{i}" for i in range(16)],
        420,
    ),
]


def csv(header, row, order):
    return "\n".join([header, *(row.format(i=i, v=STEP[i], day=DAYS[i]) for i in order)]) + "\n"


def read(header, row, order=range(40)):
    return pd.read_csv(io.StringIO(csv(header, row, order)))


@pytest.mark.parametrize("header, row, order, series, start", LAYOUTS)
def test_columns_have_the_roles_that_they_have_in_a_file(header, row, order, series, start):
    frame = read(header, row, order)
    found = cosparse.fit(frame, **TV)
    pd.testing.assert_frame_equal(found.denoised, frame.assign(**dict.fromkeys(series, DENOISED_STEP[order])))
    assert [(piece.series, piece.start) for piece in found.segments[1::2]] == [(name, start) for name in series]


def test_a_label_beside_numbered_samples_is_no_part_of_the_signals():
    frame = pd.DataFrame([STEP] * 3).add_prefix("px").assign(label=[7, 0, 3])
    assert_allclose(cosparse.denoise(frame, **TV), [DENOISED_STEP] * 3)


def test_a_column_that_groups_the_rows_is_named_even_without_an_axis():
    frame = pd.DataFrame({"site": list("ab") * 20, "v": [1.0, 50.0] * 20})
    with pytest.warns(RuntimeWarning, match='by="site"'):
        cosparse.denoise(frame, **TV)


def test_an_axis_in_several_columns_can_be_named():
    frame = read("y,m,d,pm", "{day.year},{day.month},{day.day},{v}", SHUFFLED)
    assert_allclose(cosparse.denoise(frame, time="y,m,d", **TV)["pm"], DENOISED_STEP[SHUFFLED])


@pytest.mark.parametrize("names", [["a", "b"], ["a", "a"], ["ch1", "ch2"], ["a1", "a2", "a3", "b"]])
def test_a_frame_needs_no_axis_for_its_columns_to_be_series(names):
    frame = pd.DataFrame(np.transpose([STEP] * len(names)), columns=names)
    assert_allclose(cosparse.denoise(frame, **TV).T, [DENOISED_STEP] * len(names))


@pytest.mark.parametrize("names", [DAYS, DAYS.astype(str), DAYS.to_period(), [f"day_{i}" for i in range(40)]])
def test_a_frame_whose_columns_are_times_holds_a_signal_a_row(names):
    frame = pd.DataFrame([STEP, STEP[::-1], STEP], index=list("abc"), columns=names)
    assert_allclose(cosparse.denoise(frame, **TV), [DENOISED_STEP, DENOISED_STEP[::-1], DENOISED_STEP])
