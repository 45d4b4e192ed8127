"""The options that `denoise`, `fit`, `restore` and `choose_lambda` share."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Array, as_dictionary_matrix, check_counts, is_sparse, numbers
from ._core import Model
from ._feedback import Error


@dataclass
class Options:
    """The caller's arguments, from which the compiled half fills in the crate's `Options`.

    `denoise` and `restore` document the fields.
    """

    model: Model | ArrayLike | None = None
    dictionary: ArrayLike | None = None
    prior: str | None = None
    image: bool = False
    colour: bool = False
    lam: Any = None
    sigma: Any = None
    threshold: Any = None
    penalty: str | None = None
    rounds: int | None = None
    tolerance: float | None = None
    max_iterations: int = 100_000
    iterations: int | None = None
    noise: str | None = None
    gain: float | None = None
    offset: float | None = None
    correlation: float | None = None
    period: float | None = None
    missing: Any = None
    outliers: bool = False
    separately: bool = False
    fill: bool = False
    segments: bool = False
    range: Any = None
    volume: bool = False
    for_one_lambda: bool = False
    # `restore` must convert the measurement's arrays before the compiled half reads them.
    mask: Any = None
    weight_map: Any = None
    kernel: Any = None
    boundary: str | None = None
    fourier_mask: Any = None
    matrix: Any = None
    shape: tuple[int, int] | None = None

    @classmethod
    def of(cls, arguments: dict[str, Any], **overrides: Any) -> "Options":
        """Take each field from the argument of the same name, among the `locals()` of a public function."""
        return cls(
            **{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments} | overrides
        )

    def __post_init__(self) -> None:
        self.regulariser = self._choose_regulariser()
        self.image = bool(self.image or self.colour or (isinstance(self.model, Model) and self.model.is_for_images))
        self.missing_codes = self.missing is not False
        self.automatic_lambda = isinstance(self.lam, str) and self.lam == "auto"
        check_counts(max_iterations=self.max_iterations, rounds=self.rounds, iterations=self.iterations)
        if self.tolerance is not None and self.iterations is not None:
            raise Error("iterations is exact, whatever the tolerance; give one of the two")
        ends = numbers((-np.inf, np.inf) if self.range is None else self.range, "range")
        if ends.shape != (2,):
            raise Error(f"range is {self.range!r}; give its lower and its upper end")
        self.range = ends.tolist()

    def _choose_regulariser(self) -> Model | Array | str | None:
        if isinstance(self.model, str):
            raise Error("the second argument is a Model or a matrix; give a name as prior=, and a file to Model.load")
        given: list[Model | Array | str] = [
            _as_dictionary(each) for each in (self.model, self.dictionary) if each is not None
        ]
        given += [] if self.prior is None else [self.prior]
        if len(given) > 1:
            raise Error("give at most one of model, dictionary and prior")
        return given[0] if given else None

    def strengths(self, signals: int) -> list[list[float | None]]:
        """Return λ, σ and the threshold: one set for all of so many signals, or one set for each."""
        given = {"lam": None if self.automatic_lambda else self.lam, "sigma": self.sigma, "threshold": self.threshold}
        columns = [_one_or_each(values, name, signals) for name, values in given.items()]
        return [[column[i % len(column)] for column in columns] for i in range(max(map(len, columns)))]


def _as_dictionary(given: Model | ArrayLike) -> Model | Array:
    if isinstance(given, Model):
        return given
    return Model.from_matrix(given) if is_sparse(given) else as_dictionary_matrix(given, "the dictionary")


def _one_or_each(values: ArrayLike | None, name: str, signals: int) -> list[float | None]:
    """Return one value for all the signals, or one for each."""
    if values is None:
        return [None]
    if isinstance(values, str):
        raise Error(f"{name} is {values!r}; give a number, or one for each signal" + ', or "auto"' * (name == "lam"))
    array = numbers(values, name)
    if array.ndim and (array.size != signals or len(array) != signals):
        raise Error(f"{name} has shape {array.shape}, for {signals} signals; give one number, or one for each signal")
    return [float(value) for value in array.flat]
