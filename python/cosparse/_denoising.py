"""Denoising, and choosing its strength."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Array, count, matrix, numbers, stack, with_gaps, with_masks, without_codes
from ._core import Model
from ._feedback import Error
from ._tables import Options, Sheet, sheet


class Choice(NamedTuple):
    """A strength, the noise level that it is for, and the root mean square error that is expected if that is right."""

    lam: float
    sigma: float
    expected_error: float


class Segment(NamedTuple):
    """A piece of a prior's fit. Its ends are times, labels of an index, or else positions from 0.

    The level and the slope are those at its start. Along dates, the slope is by the day.
    """

    series: Any
    group: Any
    start: Any
    end: Any
    samples: int
    level: float
    slope: float
    curvature: float


class Fit(NamedTuple):
    """`denoised` and the mask `outliers` have the input's form. `lam`, `sigma` and `threshold` have a value for each
    series and group, which is NaN where none was needed."""

    denoised: Any
    outliers: Any
    segments: list[Segment]
    lam: Array
    sigma: Array
    threshold: Array


class Effort(NamedTuple):
    tolerance: float | None = None
    limit: int = 100_000
    iterations: int | None = None
    penalty: str | None = None
    rounds: int | None = None
    strengths: Sequence[list[float | None]] = ()
    automatic: bool = False


def choose_regulariser(
    model: Model | None, dictionary: ArrayLike | None, prior: str | None, image: bool, penalty: str | None = None
) -> tuple[Model | Array | str, bool]:
    """With whether the signals are images."""
    if model is not None and not isinstance(model, Model):
        raise Error("the second argument is a Model; give a matrix as dictionary=, or a name as prior=")
    weights = None if dictionary is None else matrix(dictionary, "the dictionary")
    given: list[Model | Array | str] = [choice for choice in (model, weights, prior) if choice is not None]
    if len(given) > 1 or not (given or image):
        raise Error("give exactly one of model, dictionary and prior")
    built_in = Model.for_images if penalty == "l1" else Model.for_grey_images
    return given[0] if given else built_in(), image or (model is not None and model.is_for_images)


def _each(values: ArrayLike | None, name: str, signals: int) -> list[float | None]:
    """One value for all the signals, or one for each."""
    if values is None:
        return [None]
    if isinstance(values, str):
        raise Error(f"{name} is {values!r}; give a number, or one for each signal" + ', or "auto"' * (name == "lam"))
    array = numbers(values, name)
    if array.ndim and (array.size != signals or len(array) != signals):
        raise Error(f"{name} has shape {array.shape}, for {signals} signals; give one number, or one for each signal")
    return [float(value) for value in array.flat]


def with_strengths(effort: Effort, given: tuple[Any, ArrayLike | None, ArrayLike | None], signals: int) -> Effort:
    """`given` are lam, sigma and threshold."""
    for name, value in (("max_iterations", effort.limit), ("rounds", effort.rounds), ("iterations", effort.iterations)):
        count(value, name)
    if effort.tolerance is not None and effort.iterations is not None:
        raise Error("iterations is exact, whatever the tolerance; give one of the two")
    lam, sigma, threshold = given
    automatic = isinstance(lam, str) and lam == "auto"
    named = {"lam": None if automatic else lam, "sigma": sigma, "threshold": threshold}
    each = [_each(values, name, signals) for name, values in named.items()]
    strengths = [[values[i % len(values)] for values in each] for i in range(max(map(len, each)))]
    return effort._replace(strengths=strengths, automatic=automatic)


def series_sheet(noisy: ArrayLike, regulariser: Model | Array | str, options: Options, *strengths: Any) -> Sheet:
    """Any of the `strengths` that has a value for each signal fixes the rows as the signals."""
    if isinstance(regulariser, Model):
        length = regulariser.length
    else:
        length = None if isinstance(regulariser, str) else len(regulariser)
    return sheet(
        noisy, "noisy", options, length, warns=True, finds_axis=all(np.ndim(given) == 0 for given in strengths)
    )


def treatment(
    noise: str = "white",
    outliers: bool = False,
    separately: bool = False,
    fill: bool = False,
    segments: bool = False,
    range: tuple[float, float] | None = None,
    volume: bool = False,
) -> dict[str, Any]:
    """With no measurement but the samples themselves."""
    ends = numbers((-np.inf, np.inf) if range is None else range, "range")
    if ends.shape != (2,):
        raise Error(f"range is {range!r}; give its lower and its upper end")
    unmeasured = dict.fromkeys(("mask", "kernel", "boundary", "fourier_mask", "matrix", "shape"))
    given = {"noise": noise, "outliers": outliers, "separately": separately, "fill": fill, "segments": segments}
    return {**unmeasured, **given, "range": ends.tolist(), "volume": volume, "image": False}


def treat_images(
    noisy: ArrayLike, regulariser: Model | Array | str, effort: Effort, treated: dict[str, Any], options: Options
) -> Any:
    """Gaps that stay come back as they were: NaN, masked, or their code."""
    options._replace(missing=None).refuse("an image")
    noisy = with_masks(noisy)
    values = with_gaps(noisy, "the image")
    known = values if options.missing is None else without_codes(values, noisy, options.missing)
    images = stack(known, "the image", True)
    found = _core.treat(images, regulariser, effort, treated)[0].reshape(values.shape)
    np.copyto(found, values, where=np.isnan(found))
    return np.ma.masked_invalid(found) if np.ma.isMaskedArray(noisy) else found


def denoise(
    noisy: ArrayLike,
    model: Model | None = None,
    *,
    dictionary: ArrayLike | None = None,
    prior: str | None = None,
    lam: ArrayLike | Literal["auto"] | None = None,
    sigma: ArrayLike | None = None,
    penalty: str | None = None,
    threshold: ArrayLike | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = 100_000,
    iterations: int | None = None,
    image: bool = False,
    time: Any = None,
    by: Any = None,
    weights: Any = None,
    missing: ArrayLike | None = None,
    axis: int | None = None,
    noise: str = "white",
    outliers: bool = False,
    separately: bool = False,
    fill: bool = False,
    range: tuple[float, float] | None = None,
    volume: bool = False,
) -> Any:
    """Denoise with a model, a p × m dictionary, or a prior: "tv", "isotropic-tv", "circular-tv", "trend2" or "trend3".

    `lam` multiplies the dictionary. "auto", the default for a prior, chooses it as `choose_lambda` does.
    `sigma` is the noise level, to which a model is rescaled; priors, image models and "auto" estimate it.
    Either may be an array with a value for each signal, which is then treated by itself.
    `tolerance` is the relative duality gap: 1e-6 by default, and looser on images.
    With `image=True` a 2-D array is one image, for which the built-in grey model is the default. A colour model takes
    one image with its planes first.

    `penalty="concave"` keeps the height of jumps, in a few `rounds` of ℓ1; `lam` and the `threshold` are then chosen
    unless they are given. A concave model brings its own. `iterations` is an exact count for each round.

    The rest are as in `cosparse denoise`. NaN, masked values and those in `missing` are gaps, which stay as they are
    unless `fill` is true. `noise` is "white", "poisson", or on series "correlated". `outliers` leaves out spikes and hot
    pixels, and `range` holds the result. With `volume`, total variation acts across the images of a stack too.
    Series run along `axis`: by default an array's rows, and a DataFrame's named columns. `time`, `by` and `weights`
    have a value for each sample, or name a column or "index".

    Returns float64 values in the input's form: an array, a masked array, a Series or a DataFrame.
    A solve that falls short gives a `ConvergenceWarning`, and noise that was not allowed for a `RuntimeWarning`.
    """
    regulariser, is_image = choose_regulariser(model, dictionary, prior, image or volume, penalty)
    effort = Effort(tolerance, max_iterations, iterations, penalty, rounds)
    options = Options(time, by, weights, missing, axis)
    treated = treatment(noise, outliers, separately, fill, range=range, volume=volume)
    if not is_image:
        series = series_sheet(noisy, regulariser, options, lam, sigma, threshold)
        effort = with_strengths(effort, (lam, sigma, threshold), len(series.lines))
        return series.restore(_core.fit(series, regulariser, effort, treated)[0])
    images = 1 if np.ndim(noisy) != 3 or (model and model.is_for_colour) else np.shape(noisy)[0]
    return treat_images(noisy, regulariser, with_strengths(effort, (lam, sigma, threshold), images), treated, options)


def fit(
    noisy: ArrayLike,
    model: Model | None = None,
    *,
    dictionary: ArrayLike | None = None,
    prior: str | None = None,
    lam: ArrayLike | Literal["auto"] | None = None,
    sigma: ArrayLike | None = None,
    penalty: str | None = None,
    threshold: ArrayLike | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = 100_000,
    iterations: int | None = None,
    time: Any = None,
    by: Any = None,
    weights: Any = None,
    missing: ArrayLike | None = None,
    axis: int | None = None,
    noise: str = "white",
    outliers: bool = False,
    separately: bool = False,
    fill: bool = False,
    range: tuple[float, float] | None = None,
) -> Fit:
    """As `denoise` on series, with the outliers, a prior's segments, and the strengths that were used."""
    regulariser, _ = choose_regulariser(model, dictionary, prior, False)
    series = series_sheet(noisy, regulariser, Options(time, by, weights, missing, axis), lam, sigma, threshold)
    effort = Effort(tolerance, max_iterations, iterations, penalty, rounds)
    effort = with_strengths(effort, (lam, sigma, threshold), len(series.lines))
    has_segments = prior is not None and not (noise == "poisson" and prior.startswith("trend"))
    treated = treatment(noise, outliers, separately, fill, has_segments and range is None, range)
    values, findings = _core.fit(series, regulariser, effort, treated)

    def label(labels: Any, index: int) -> Any:
        return index if labels is None else labels[index]

    mask, segments = np.zeros(series.lines.shape, bool), []
    for index, (_, places, pieces) in enumerate(findings):
        line, group = divmod(index, len(findings) // len(series.lines))
        mask[line, places] = True
        owner = label(series.line_labels, line), None if by is None else label(series.group_labels, group)
        for (first, last, samples), measures in pieces:
            ends = label(series.sample_labels, first), label(series.sample_labels, last)
            segments.append(Segment(*owner, *ends, samples, *measures))
    lams, sigmas, _, thresholds = np.array([strength for strength, _, _ in findings], np.float64).T
    return Fit(series.restore(values), series.restore(mask), segments, lams, sigmas, thresholds)


def choose_lambda(
    noisy: ArrayLike,
    model: Model | None = None,
    *,
    dictionary: ArrayLike | None = None,
    prior: str | None = None,
    sigma: float | None = None,
    image: bool = False,
) -> Choice:
    """The strength with the least error by Stein's risk estimate, which needs no clean signals.

    `denoise` with the result's `lam`, and for a model its `sigma` too, does what it does with `lam="auto"`.
    For series with times, weights or a strength each, see `fit`.
    """
    regulariser, is_image = choose_regulariser(model, dictionary, prior, image)
    if is_image:
        return Choice(*_core.choose_lambda(stack(noisy, "noisy", True), regulariser, sigma))
    series = series_sheet(noisy, regulariser, Options())
    if len(series.names) > 1:
        raise Error("each column of a DataFrame has its own strength; give one column, or see `fit`")
    if series.timeline is None and not np.isnan(series.lines).any():
        return Choice(*_core.choose_lambda(series.lines[:, None, :], regulariser, sigma))
    _, findings = _core.fit(series, regulariser, with_strengths(Effort(), ("auto", sigma, None), 1), treatment())
    for (lam, used_sigma, error, _), _, _ in findings:
        if lam is not None and used_sigma is not None and error is not None:
            return Choice(lam, used_sigma, error)
    raise Error("noisy is all gaps; give a series with values in it")
