"""`torch_loss`: `gradients` as a step of PyTorch's autograd. Only calling it imports PyTorch."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Unpack

from numpy.typing import ArrayLike

from otdist.api.pairs import DerivativeKeywords
from otdist.api.request import Source, takes
from otdist.util.extras import require

if TYPE_CHECKING:
    from torch import Tensor


@takes(DerivativeKeywords)
def torch_loss(
    X: Tensor | Source,
    Y: Tensor | Source,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    *,
    workers: int | None = None,
    **keywords: Unpack[DerivativeKeywords],
) -> Tensor:
    """The values of `paired`, as a tensor (count,) that backpropagates into `X` and `Y`.

    Both are batches (count, height, width) or (count, channels, height, width). Each channel is an
    image of its own, and a pair's channels are summed. Under `volumes` an image has three axes.
    A batch that is no tensor is read as `paired` reads it, with its mask and its coordinates.
    The pairs are solved on the CPU, on all cores unless `workers` counts fewer threads.
    """
    if sys.modules.get("torch") is None:  # torch.compile would warn that it cannot trace importlib
        require("torch", extra="torch", purpose="torch_loss")
    from otdist.api.torch.autograd import loss

    return loss(torch_loss, X, Y, workers, {"cost": cost, "solver": solver, **keywords})
