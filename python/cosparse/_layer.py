"""What the layers of PyTorch and JAX share: their arguments, and the denoiser's derivatives on NumPy arrays.

The *point* is the signals, the dictionary, and the atoms' weights if there are any. A *tangent* has an array for each
of those, and a *cotangent* is shaped like the signals. With the Jacobian J at the point, there are five products:

    no cotangent     ŵ       J t                  the derivative of J t along s
    a cotangent c    Jᵀc     its derivative along t, which is a Hessian-vector product

Each is linear in each of its vectors, so a derivative of one is another of the five, up to the second order.
`Product` has those rules, and each framework needs only one primitive that follows them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import Array, as_dictionary_matrix, check_counts, is_sparse
from ._core import Model
from ._feedback import Error
from ._gradients import Solve, Tangents

DEFAULT_ITERATIONS = 200
THIRD_DERIVATIVE = "the layer has no third derivative in its signals, dictionary or weights; detach the second one"

Shape: TypeAlias = tuple[int, ...]
# An array of either framework, or of NumPy.
Tensor: TypeAlias = Any


@dataclass(frozen=True)
class Layer:
    """The arguments of a layer that are not arrays."""

    # The boundary of filters. A dense dictionary has none.
    boundary: str | None
    mode: str
    iterations: int | None
    step: float | None
    tolerance: float | None
    ridge: float | None
    # The number of dimensions of one signal.
    dimensions: int = 1

    def completed(self, noisy: Shape, dictionary: Shape, has_filters: bool) -> "Layer":
        """Check the arguments against each other and against the arrays' shapes, and fill in the defaults."""
        layer = replace(self, dimensions=max(len(dictionary) - 1, 1))
        if len(dictionary) not in ((2, 3) if has_filters else (2,)) or 0 in dictionary:
            wanted = (
                "a p × m dictionary, or filters= of count × taps or count × height × width, with no axis for channels"
            )
            raise Error(f"the {'filters have' if has_filters else 'dictionary has'} shape {dictionary}; give {wanted}")
        if len(noisy) < layer.dimensions or (not has_filters and noisy[-1] != dictionary[0]):
            signal = "height, width" if layer.dimensions == 2 else "p" if has_filters else dictionary[0]
            raise Error(f"the signals have shape {noisy}, and the dictionary {dictionary}; give (..., {signal})")
        if layer.boundary not in ((None, "open", "mirror", "wrap") if has_filters else (None,)):
            raise Error(f'the boundary is {layer.boundary!r}; only filters have one: "open", "mirror" or "wrap"')
        if layer.mode not in ("reverse", "implicit"):
            raise Error(f'the mode is {layer.mode!r}; give "reverse" to differentiate the iterations, or "implicit"')
        if layer.mode == "reverse" and not (layer.tolerance is None and layer.ridge is None):
            raise Error('a tolerance and a ridge go with mode="implicit"; leave them out')
        if layer.iterations is not None and layer.tolerance is not None:
            raise Error("iterations is exact, whatever the tolerance; give one of the two")
        check_counts(iterations=layer.iterations)
        if layer.mode == "reverse" and layer.iterations is None:
            layer = replace(layer, iterations=DEFAULT_ITERATIONS)
        if has_filters and layer.boundary is None:
            # Filters of one row are for series, as in `Model.from_filters` and in the frameworks' 1-D convolutions.
            layer = replace(layer, boundary="open" if math.prod(dictionary[1:-1]) == 1 else "mirror")
        if min(layer.atoms_shape(noisy, dictionary)) < 1:
            raise Error(f"signals of shape {noisy} are smaller than filters of {dictionary}; use fewer taps")
        return replace(layer, step=None if layer.step is None else float(layer.step))

    def atoms_shape(self, noisy: Shape, dictionary: Shape) -> Shape:
        """The shape of one signal's atoms, which for filters is their count and then their positions."""
        if self.boundary is None:
            return dictionary[1:]
        sides = zip(noisy[-self.dimensions :], dictionary[1:], strict=True)
        return dictionary[0], *(side - taps + 1 if self.boundary == "open" else side for side, taps in sides)

    def point(
        self, noisy: Tensor, dictionary: Tensor, lam: Tensor, atom_weights: Tensor, broadcast: Callable[..., Tensor]
    ) -> list[Tensor]:
        """Return the point, with λ folded into the atoms' weights. Those are for all the signals, or for each."""
        if lam is None and atom_weights is None:
            return [noisy, dictionary]
        batch = tuple(noisy.shape[: -self.dimensions])
        atoms = self.atoms_shape(tuple(noisy.shape), tuple(dictionary.shape))
        if lam is not None and lam.ndim:
            if tuple(lam.shape) != batch:
                remedy = f"give one number or shape {batch}, or let λ vary in space by atom_weights"
                raise Error(f"lam has shape {tuple(lam.shape)}; {remedy}")
            lam = lam.reshape(batch + (1,) * len(atoms))
        if atom_weights is not None and not _broadcasts(tuple(atom_weights.shape), batch + atoms):
            remedy = f"give one that broadcasts to the atoms' {atoms}, or with the signals to {batch + atoms}"
            raise Error(f"atom_weights has shape {tuple(atom_weights.shape)}; {remedy}")
        weights = atom_weights if lam is None else lam if atom_weights is None else lam * atom_weights
        is_shared = math.prod(weights.shape[: -len(atoms)]) == 1
        if is_shared:
            weights = weights.reshape(weights.shape[-len(atoms) :])
        return [noisy, dictionary, broadcast(weights, atoms if is_shared else batch + atoms)]

    def as_one_batch(
        self, point: Sequence[Tensor], is_mapped: Sequence[bool], size: int, broadcast: Callable[..., Tensor]
    ) -> list[Tensor]:
        """Return the point of a `vmap` whose members share their dictionary. Each mapped array has that axis first."""
        noisy, dictionary, *rest = point
        noisy = noisy if is_mapped[0] else broadcast(noisy, (size, *noisy.shape))
        if not rest:
            return [noisy, dictionary]
        batch = tuple(noisy.shape[: -self.dimensions])
        atoms = self.atoms_shape(tuple(noisy.shape), tuple(dictionary.shape))
        weights = rest[0]
        if is_mapped[2] and weights.ndim == 1 + len(atoms):
            weights = weights.reshape((size,) + (1,) * (len(batch) - 1) + atoms)
        return [noisy, dictionary, weights if weights.ndim == len(atoms) else broadcast(weights, batch + atoms)]

    def signals(self, values: Array) -> Array:
        """Return signals as count × height × width."""
        return values.reshape(-1, *(1, *values.shape[-self.dimensions :])[-2:])

    def columns(self, weights: Array) -> Array:
        """Return a dictionary, or a change in it, with an atom or a filter in each column."""
        return weights if self.boundary is None else np.ascontiguousarray(weights.reshape(len(weights), -1).T)


def dictionary_or_filters(dictionary: Tensor, filters: Tensor) -> Tensor:
    """Return the one of the two that is given. A sparse matrix is made dense, since its gradient is."""
    if (dictionary is None) == (filters is None):
        raise Error("give a dictionary or filters=, and not both")
    if isinstance(dictionary, Model):
        raise Error("a layer takes arrays; give model.matrix() as the dictionary, or filters=model.filters")
    if is_sparse(dictionary):
        return as_dictionary_matrix(dictionary, "the dictionary")
    return filters if dictionary is None else dictionary


def _broadcasts(shape: Shape, target: Shape) -> bool:
    return len(shape) <= len(target) and all(own in (1, other) for own, other in zip(shape[::-1], target[::-1]))


def _dictionary(layer: Layer, weights: Array) -> Model | Array:
    return weights if layer.boundary is None else Model.from_filters(weights, boundary=layer.boundary)


# The backward pass needs the step of the forward pass, which takes a norm. Each layer of a network has an entry.
@lru_cache(maxsize=8)
def _default_step(layer: Layer, weights: bytes, shape: Shape, signal: Shape) -> float:
    solve = Solve(_dictionary(layer, np.frombuffer(weights).reshape(shape)), np.zeros((1, *signal)))
    return _core.default_step(solve)


def _solve(layer: Layer, point: Sequence[Array], precision: str) -> Solve:
    signals, weights = layer.signals(point[0]), point[1]
    atom_weights = point[2].ravel() if len(point) > 2 else None
    if atom_weights is not None and not (atom_weights.min() >= 0 and np.isfinite(atom_weights.max())):
        raise Error("atom_weights or lam has a value that is negative or not finite; learn its logarithm, or clamp it")
    step = layer.step
    if step is None:
        step = _default_step(layer, weights.tobytes(), weights.shape, signals.shape[1:])
    return Solve(
        _dictionary(layer, weights),
        signals,
        layer.iterations,
        step,
        # The solution of implicit mode is certified, or solved to a gap that single precision may not reach.
        precision=precision if layer.mode == "reverse" else "f64",
        mode=layer.mode,
        ridge=layer.ridge,
        tolerance=layer.tolerance,
        has_safe_step=layer.step is None,
        atom_weights=atom_weights,
    )


class _Scaled(NamedTuple):
    """A tangent or a cotangent, made finite and divided by a power of two so that loss scaling cannot overflow."""

    arrays: list[Array]
    scale: float
    # Whether each signal is reached by an entry that was not finite.
    is_spoilt: NDArray[np.bool_]

    @classmethod
    def of(cls, layer: Layer, arrays: Sequence[Array]) -> "_Scaled":
        largest = float(np.max([np.abs(array).max() for array in arrays]))
        is_spoilt: Any = np.zeros(len(layer.signals(arrays[0])), dtype=bool)
        if not math.isfinite(largest):
            finite = [np.isfinite(array) for array in arrays]
            is_spoilt = ~layer.signals(finite[0]).all(axis=(1, 2)) | (not all(part.all() for part in finite[1:]))
            arrays = [np.where(part, array, 0.0) for part, array in zip(finite, arrays, strict=True)]
            largest = max(float(np.abs(array).max()) for array in arrays)
        scale = math.ldexp(0.5, math.frexp(largest)[1])
        return cls([array / scale for array in arrays], scale, is_spoilt)


@dataclass(frozen=True)
class Product:
    """One of the five products. Its inputs come in *groups*: the point, any cotangent, and then each tangent."""

    layer: Layer
    # The number of arrays in the point, and in each tangent.
    point_size: int
    has_cotangent: bool = False
    tangents: int = 0

    @property
    def order(self) -> int:
        return self.has_cotangent + self.tangents

    def groups(self, inputs: Sequence[Tensor]) -> list[list[Tensor]]:
        remaining = iter(inputs)
        sizes = [self.point_size] + [1] * self.has_cotangent + [self.point_size] * self.tangents
        return [[next(remaining) for _ in range(size)] for size in sizes]

    def outputs_like(self, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        """The inputs whose shapes the outputs have."""
        return inputs[: self.point_size if self.has_cotangent else 1]

    def _with(
        self, point: list[Tensor], cotangent: list[Tensor], tangents: list[list[Tensor]]
    ) -> tuple["Product", list[Tensor]]:
        product = replace(self, has_cotangent=bool(cotangent), tangents=len(tangents))
        if product.order > 2:
            raise Error(THIRD_DERIVATIVE, "unsupported")
        return product, [*point, *cotangent, *(array for tangent in tangents for array in tangent)]

    def _parts(self, groups: list[list[Tensor]]) -> tuple[list[Tensor], list[Tensor], list[list[Tensor]]]:
        return groups[0], groups[1] if self.has_cotangent else [], groups[1 + self.has_cotangent :]

    def jvp(self, inputs: Sequence[Tensor], group: int, change: list[Tensor]) -> tuple["Product", list[Tensor]]:
        """Return the product, with its inputs, that is the derivative of this one along a change in one group."""
        groups = self.groups(inputs)
        changed = [*groups, change] if group == 0 else [*groups[:group], change, *groups[group + 1 :]]
        return self._with(*self._parts(changed))

    def vjp(self, inputs: Sequence[Tensor], group: int, outputs_bar: list[Tensor]) -> tuple["Product", list[Tensor]]:
        """Return the product, with its inputs, that pulls the cotangents of this one's outputs back to one group."""
        point, cotangent, tangents = self._parts(self.groups(inputs))
        others = [tangent for index, tangent in enumerate(tangents, 1 + self.has_cotangent) if index != group]
        if not self.has_cotangent:
            return self._with(point, outputs_bar, others)
        return self._with(point, [] if group == 1 else cotangent, [*others, outputs_bar])

    def evaluate(self, *inputs: Any) -> list[Any]:
        """Compute the outputs from NumPy arrays of one floating-point type, which the outputs have too."""
        layer, dtype = self.layer, inputs[0].dtype
        if inputs[0].size == 0:
            return [np.zeros(like.shape, dtype) for like in self.outputs_like(inputs)]
        point, *vectors = self.groups([np.array(array, np.float64, order="C") for array in inputs])
        solve = _solve(layer, point, "f64" if dtype == np.float64 else "f32")
        if self.order == 0 and layer.mode == "reverse":
            return [_core.iterate(solve).reshape(point[0].shape).astype(dtype)]

        scaled = [_Scaled.of(layer, vector) for vector in vectors]
        tangents = [
            Tangents(layer.columns(weights), layer.signals(noisy), atom_weights=rest[0].ravel() if rest else None)
            for noisy, weights, *rest in (vector.arrays for vector in scaled[self.has_cotangent :])
        ]
        if self.has_cotangent:
            in_noisy, in_weights, in_atoms = _core.layer_pullback(solve, layer.signals(scaled[0].arrays[0]), tangents)
            outputs = [in_noisy, in_weights if layer.boundary is None else in_weights.T, in_atoms][: self.point_size]
        else:
            outputs = [_core.layer_pushforward(solve, tangents)]

        with np.errstate(over="ignore"):
            for vector in scaled:
                outputs = [vector.scale * output for output in outputs]
                if vector.is_spoilt.any():
                    outputs[0].reshape(len(vector.is_spoilt), -1)[vector.is_spoilt] = np.nan
                    outputs[1:] = [np.full_like(output, np.nan) for output in outputs[1:]]
            return [output.reshape(like.shape).astype(dtype, order="C") for output, like in zip(outputs, point)]
