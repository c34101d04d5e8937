"""`torch_loss`: `gradients` as a step of PyTorch's autograd. Only calling it imports PyTorch."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from otdist.errors import InputError
from otdist.extras import require
from otdist.images.options import parse_size
from otdist.keywords import Request, takes
from otdist.learning.pairs import (
    DerivativeKeywords,
    differentiate,
    paired_sets,
    warn_of_unconverged,
)
from otdist.options import Keywords
from otdist.progress import SILENT
from otdist.solvers.derivatives import require_derivatives

if TYPE_CHECKING:
    from torch import Tensor
    from torch.autograd.function import FunctionCtx


@takes(DerivativeKeywords)
def torch_loss(
    X: Tensor | ArrayLike,
    Y: Tensor | ArrayLike,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    *,
    workers: int | None = None,
    **keywords: Unpack[DerivativeKeywords],
) -> Tensor:
    """The values of `paired`, as a tensor (count,) that backpropagates into `X` and `Y`.

    Both are batches (count, height, width) or (count, channels, height, width). Each channel is an
    image of its own, and a pair's channels are summed. Under `volumes` an image has three axes.
    The pairs are solved on the CPU, on all cores unless `workers` counts fewer threads.
    """
    torch = require("torch", extra="torch", purpose="torch_loss")
    first, second = _as_tensor("X", X), _as_tensor("Y", Y)
    request = Request(torch_loss, keywords, cost=cost, solver=solver)
    rows = _by_channel("X", first, request.keywords)
    columns = _by_channel("Y", second, request.keywords)
    if rows.shape[:2] != columns.shape[:2]:
        raise InputError(
            f"X has shape {tuple(first.shape)} and Y {tuple(second.shape)}. Give both as many "
            "images, with as many channels."
        )
    if not isinstance(cost, str) and getattr(cost, "requires_grad", False):
        raise InputError("torch_loss has no gradient in the cost matrix. Give cost.detach().")
    images = rows.flatten(0, 1), columns.flatten(0, 1)
    a, b = map(_to_numpy, images)
    if torch.is_grad_enabled() and (first.requires_grad or second.requires_grad):
        found, converged = differentiate(a, b, request, workers)
        values = _autograd_step()(*images, *map(torch.from_numpy, found))
    else:
        with paired_sets(a, b, request, workers, SILENT) as (sets, _, _):
            require_derivatives(sets.distance.method)
            value, converged, _ = sets.values()
        values = torch.from_numpy(value)
    warn_of_unconverged(converged)
    # Half precision has too little range for a sum of costs.
    dtype = torch.promote_types(torch.promote_types(first.dtype, second.dtype), torch.float32)
    device = (first if torch.is_tensor(X) else second).device
    return values.reshape(rows.shape[:2]).sum(1).to(device, dtype)


def _as_tensor(name: str, batch: Tensor | ArrayLike) -> Tensor:
    import torch

    try:
        tensor: Tensor = (
            batch if torch.is_tensor(batch) else torch.from_numpy(np.array(batch, order="C"))
        )
    except (TypeError, ValueError):
        tensor = None
    if tensor is None or tensor.is_complex():
        raise InputError(f"{name} is no batch of real pixels. Give a tensor, or a NumPy array.")
    return tensor


def _by_channel(name: str, batch: Tensor, keywords: Keywords) -> Tensor:
    """(count, channels, *image)."""
    axes = 3 if keywords.get("volumes") else 2
    if "shape" in keywords:
        shape = parse_size("shape", keywords["shape"])
        axes = len(shape) if tuple(batch.shape[-len(shape) :]) == shape else 1
    elif batch.ndim == 2 and axes == 2:
        axes = 1  # a batch of histograms
    if batch.ndim - axes not in (1, 2):
        raise InputError(
            f"{name} has shape {tuple(batch.shape)}. Give (count, height, width) or (count, "
            "channels, height, width), or set volumes=True for images with three axes."
        )
    return batch if batch.ndim - axes == 2 else batch[:, None]


def _to_numpy(images: Tensor) -> np.ndarray:
    return images.detach().cpu().double().numpy()


@functools.cache
def _autograd_step() -> Callable[..., Tensor]:
    import torch

    class Solved(torch.autograd.Function):
        """Ties values to `X` and `Y`, in which they have the derivatives `x` and `y`."""

        @staticmethod
        def forward(
            context: FunctionCtx, X: Tensor, Y: Tensor, value: Tensor, x: Tensor, y: Tensor
        ) -> Tensor:
            context.save_for_backward(x.reshape(X.shape), y.reshape(Y.shape))
            context.batches = [(batch.device, batch.dtype) for batch in (X, Y)]
            return value.clone()

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context: FunctionCtx, weights: Tensor) -> tuple[Tensor | None, ...]:
            sides = zip(
                context.saved_tensors, context.batches, context.needs_input_grad[:2], strict=True
            )
            pulled = (
                (weights * slopes.movedim(0, -1)).movedim(-1, 0).to(*place) if needed else None
                for slopes, place, needed in sides
            )
            return *pulled, None, None, None

    return Solved.apply
