"""The products of `_layer` as one JAX primitive, which compiled code calls back on the host.

`custom_jvp` and `custom_vjp` each allow one mode of differentiation for a callback. A primitive allows both, since JAX
finds a gradient by transposing the product that its forward rule gives.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ._layer import Product

_primitive = Primitive("cosparse_denoise")
_primitive.multiple_results = True


def apply(product: Product, inputs: Sequence[Any]) -> list[Any]:
    """Compute a product's outputs, so that they can be compiled, differentiated and mapped."""
    return list(_primitive.bind(*inputs, product=product))


def _evaluate(*inputs: Any, product: Product) -> list[Any]:
    return [jnp.asarray(output) for output in product.evaluate(*map(np.asarray, inputs))]


def _output_types(*inputs: Any, product: Product) -> list[Any]:
    return [like.update(weak_type=False) for like in product.outputs_like(inputs)]


def _lower(context: Any, *operands: Any, product: Product) -> Any:
    # `jax.pure_callback` would first copy each operand to a device array, which takes as long as a small solve.
    results, *_ = mlir.emit_python_callback(
        context,
        product.evaluate,
        None,
        list(operands),
        context.avals_in,
        context.avals_out,
        has_side_effect=False,
    )
    return results


def _jvp(inputs: Sequence[Any], tangents: Sequence[Any], *, product: Product) -> tuple[list[Any], list[Any]]:
    terms = [
        apply(*product.jvp(inputs, group, [ad.instantiate_zeros(part) for part in change]))
        for group, change in enumerate(product.groups(tangents))
        if not all(isinstance(part, ad.Zero) for part in change)
    ]
    return apply(product, inputs), [sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True)]


def _transpose(outputs_bar: Sequence[Any], *inputs: Any, product: Product) -> list[Any]:
    """Transpose a product in the one group that has unknowns. Any other arrays of that group are zeros."""
    cotangents = [ad.instantiate_zeros(part) for part in outputs_bar]
    gradients = []
    for group, members in enumerate(product.groups(inputs)):
        is_unknown = [ad.is_undefined_primal(member) for member in members]
        pulled_back = apply(*product.vjp(inputs, group, cotangents)) if any(is_unknown) else members
        gradients += [gradient if unknown else None for gradient, unknown in zip(pulled_back, is_unknown, strict=True)]
    return gradients


def _map(inputs: Sequence[Any], axes: Sequence[int | None], *, product: Product) -> tuple[list[Any], list[int]]:
    """Signals that share a dictionary are denoised as one batch. Anything else is a loop."""
    is_mapped = [axis is not None for axis in axes]
    inputs = [x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(inputs, axes, strict=True)]
    mapped = {index: x for index, x in enumerate(inputs) if is_mapped[index]}
    if product.order == 0 and not is_mapped[1]:
        size = len(next(iter(mapped.values())))
        outputs = apply(product, product.layer.as_one_batch(inputs, is_mapped, size, jnp.broadcast_to))
    else:
        outputs = jax.lax.map(lambda member: apply(product, [member.get(i, x) for i, x in enumerate(inputs)]), mapped)
    return outputs, [0] * len(outputs)


_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_output_types)
mlir.register_lowering(_primitive, _lower, cacheable=False)
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _map
