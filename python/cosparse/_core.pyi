from os import PathLike
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._denoising import Effort
from ._sheets import Sheet

_Array: TypeAlias = NDArray[np.float64]
_Path: TypeAlias = str | PathLike[str]

@final
class Model:
    """A learned dictionary and the noise level that it is for. Its file is the command line's."""

    def __new__(cls, json: str) -> Model: ...
    @staticmethod
    def load(path: _Path) -> Model: ...
    @staticmethod
    def for_images() -> Model: ...
    def save(self, path: _Path) -> None: ...
    def matrix(self, length: int | None = None) -> _Array: ...
    @property
    def weights(self) -> _Array: ...
    @property
    def operator(self) -> str: ...
    @property
    def edges(self) -> list[tuple[int, int]] | None: ...
    @property
    def length(self) -> int | None: ...
    @property
    def is_for_images(self) -> bool: ...
    @property
    def sigma(self) -> float: ...
    @property
    def validation_loss(self) -> float: ...
    @property
    def tv_loss(self) -> float: ...
    @property
    def zero_loss(self) -> float: ...

@final
class Sweep:
    def __new__(cls, plan: str, folder: _Path) -> Sweep: ...
    def pending(self) -> list[int]: ...
    def execute(self, index: int) -> str: ...
    def store(self, index: int, result: str) -> None: ...
    def merge(self) -> str: ...

def denoise(
    noisy: _Array,
    regulariser: str | Model | _Array,
    effort: Effort,
    /,
) -> _Array: ...
def fit(
    sheet: Sheet, regulariser: str | Model | _Array, effort: Effort, treatment: dict[str, Any], /
) -> tuple[_Array, list[tuple[list[float | None], list[int], list[tuple[list[int], list[float]]]]]]: ...
def choose_lambda(noisy: _Array, regulariser: str | Model | _Array, sigma: float | None, /) -> list[float]: ...
def default_step(dictionary: Model | _Array, noisy: _Array, /) -> float: ...
def iterate(dictionary: Model | _Array, noisy: _Array, solver: dict[str, Any], /) -> _Array: ...
def pullback(
    dictionary: Model | _Array, noisy: _Array, cotangent: _Array, solver: dict[str, Any], /
) -> tuple[_Array, _Array]: ...
def gradient(
    dictionary: Model | _Array,
    noisy: _Array,
    clean: _Array,
    mode: str,
    epsilon: float | None,
    solver: dict[str, Any],
    /,
) -> tuple[float, _Array, _Array, tuple[str, int, float]]: ...
def directional_derivative(
    dictionary: Model | _Array,
    noisy: _Array,
    changes: tuple[_Array | None, _Array | None, float],
    solver: dict[str, Any],
    /,
) -> tuple[_Array, _Array, tuple[str, int, float]]: ...
def check_gradients(
    dictionary: Model | _Array,
    noisy: _Array,
    clean: _Array,
    own: tuple[_Array | None, bool, float | None],
    solver: dict[str, Any],
    /,
) -> list[tuple[str, str, float, float, tuple[int, int], str, str]]: ...
def learn(
    clean: list[_Array] | Sheet | None,
    noisy: list[_Array] | Sheet | None,
    sigma: float | None,
    settings: dict[str, Any],
    saving: tuple[_Path | None, float, bool],
    /,
) -> Model: ...
