"""The products of `_layer` as a function that PyTorch's autograd and torch.func can transform.

PyTorch asks a function for its gradient in every input that requires one, even where nothing will use it. So a product
of the second order gives zeros for its point, which it takes through `_NoDerivative`. That raises an error only if those
zeros are really passed on.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from torch import Tensor

from ._feedback import Error
from ._layer import THIRD_DERIVATIVE, Product


class _NoDerivative(torch.autograd.Function):
    """An identity that raises an error if it is differentiated. Autograd skips it unless its input is asked for."""

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: Tensor) -> Tensor:
        return tensor.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *vectors: Tensor) -> NoReturn:
        raise Error(THIRD_DERIVATIVE, "unsupported")

    jvp = backward


def apply(product: Product, inputs: Sequence[Tensor]) -> list[Tensor]:
    """Compute a product's outputs, so that they can be differentiated."""
    if product.order == 2:
        point = [_NoDerivative.apply(tensor) for tensor in inputs[: product.point_size]]  # type: ignore[no-untyped-call, unused-ignore]
        inputs = [*point, *inputs[product.point_size :]]
    return list(_Function.apply(product, *inputs))  # type: ignore[no-untyped-call, unused-ignore]


class _Function(torch.autograd.Function):
    @staticmethod
    def forward(product: Product, *inputs: Tensor) -> tuple[Tensor, ...]:
        # Forward mode passes zeros that have no storage until they are cloned.
        outputs = product.evaluate(*(tensor.detach().clone().cpu().numpy() for tensor in inputs))
        return tuple(torch.from_numpy(output).to(like.device) for output, like in zip(outputs, inputs))

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.product, *tensors = inputs
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def backward(ctx: Any, *outputs_bar: Tensor) -> Any:
        product, inputs = ctx.product, ctx.saved_tensors
        gradients: list[Tensor | None] = []
        for group, needs_gradient in enumerate(product.groups(ctx.needs_input_grad[1:])):
            if not any(needs_gradient):
                gradients += [None] * len(needs_gradient)
            elif group == 0 and product.order == 2:
                gradients += map(torch.zeros_like, inputs[: product.point_size])
            else:
                gradients += apply(*product.vjp(inputs, group, list(outputs_bar)))
        return None, *gradients

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        product, inputs = ctx.product, ctx.saved_tensors
        changes = list(enumerate(product.groups(tangents[1:])))[product.order == 2 :]
        terms = [apply(*product.jvp(inputs, group, change)) for group, change in changes]
        # PyTorch's own operations drop an outer level's tangent here, so a lone term must not be added to zero.
        return tuple(sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True))

    @staticmethod
    def vmap(info: Any, in_dims: Sequence[int | None], product: Product, *inputs: Tensor) -> Any:  # type: ignore[override, unused-ignore]
        """Signals that share a dictionary are denoised as one batch. Anything else is a loop."""
        is_mapped = [dim is not None for dim in in_dims[1:]]
        inputs = tuple(x if dim is None else x.movedim(dim, 0) for x, dim in zip(inputs, in_dims[1:], strict=True))
        if product.order == 0 and not is_mapped[1]:
            point = product.layer.as_one_batch(inputs, is_mapped, info.batch_size, torch.broadcast_to)
            return tuple(apply(product, point)), 0
        members = (
            [x[index] if mapped else x for x, mapped in zip(inputs, is_mapped, strict=True)]
            for index in range(info.batch_size)
        )
        results = [apply(product, member) for member in members]
        return tuple(map(torch.stack, zip(*results, strict=True))), 0
