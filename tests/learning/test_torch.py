import runpy
import sys

import numpy as np
import pytest

import otdist
from tests.data import ROOT
from tests.reference import random_images

X, Y = random_images(np.random.default_rng(0), 12, (3, 4), empty=0).reshape(2, 6, 3, 4) + 0.1
needs_torch = pytest.mark.torch


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def test_without_pytorch_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(otdist.InputError, match="pip install torch"):
        otdist.torch_loss(X, Y)


@needs_torch
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"cost": "sqeuclidean", "root": True},
        {"penalty": 1.2},
        {"solver": "sinkhorn", "reg": 1.0, "debias": True, "tol": 1e-12},
    ],
    ids=str,
)
def test_pytorchs_own_check_of_the_gradients(torch, keywords):
    batches = [torch.tensor(it[:4].reshape(2, 2, 3, 4), requires_grad=True) for it in (X, Y)]
    assert torch.autograd.gradcheck(lambda x, y: otdist.torch_loss(x, y, **keywords), batches)


@needs_torch
@pytest.mark.parametrize(
    "shape, keywords, image",
    [
        ((6, 3, 4), {}, (3, 4)),
        ((6, 1, 3, 4), {}, (3, 4)),
        ((2, 3, 3, 4), {}, (3, 4)),
        ((6, 12), {}, (12,)),
        ((6, 12), {"shape": (3, 4)}, (3, 4)),
        ((3, 2, 12), {"shape": 12}, (12,)),
        ((3, 2, 3, 4), {"volumes": True}, (2, 3, 4)),
        ((3, 1, 2, 3, 4), {"volumes": True}, (2, 3, 4)),
    ],
)
def test_a_value_for_each_pair_with_its_channels_summed(torch, shape, keywords, image):
    expected = otdist.gradients(X.reshape(-1, *image), Y.reshape(-1, *image))
    made = torch.tensor(X.reshape(shape), requires_grad=True)
    loss = otdist.torch_loss(made, Y.reshape(shape), **keywords)
    np.testing.assert_allclose(loss.detach(), expected.value.reshape(shape[0], -1).sum(axis=1))
    loss.sum().backward()
    np.testing.assert_allclose(made.grad, expected.x.reshape(shape))
    with torch.no_grad():
        assert torch.equal(otdist.torch_loss(made, Y.reshape(shape), **keywords), loss)


@needs_torch
def test_low_precision_and_integer_targets(torch):
    for dtype in torch.float32, torch.float16, torch.bfloat16:
        made = torch.tensor(X, dtype=dtype, requires_grad=True)
        loss = otdist.torch_loss(made.mT, torch.tensor(100 * Y).byte().mT)
        loss.mean().backward()
        assert (loss.dtype, made.grad.dtype) == (torch.float32, dtype) and made.grad.any()


@needs_torch
def test_refusals(torch):
    made = torch.tensor(X, requires_grad=True)
    for arguments, keywords, message in [
        ((made, Y[:5]), {}, "as many images"),
        ((made[None, None], Y[None, None]), {}, "volumes=True"),
        ((made - 1, Y), {}, "negative"),
        ((made, "images.npy"), {}, "Y is no batch"),
        ((made, Y), {"solver": "sinkhorn", "reg": 1.0}, "debias=True"),
        ((X, Y), {"solver": "sinkhorn", "reg": 1.0}, "debias=True"),
        ((made, Y, torch.ones(12, 12, requires_grad=True)), {}, "cost.detach"),
    ]:
        with pytest.raises(otdist.InputError, match=message):
            otdist.torch_loss(*arguments, **keywords)


@needs_torch
def test_the_workflow_learns(torch, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["train_autoencoder.py", "--epochs", "4"])
    runpy.run_path(str(ROOT / "workflows/train_autoencoder.py"), run_name="__main__")
    untrained, _, trained = (
        float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[1:]
    )
    assert trained < 0.5 * untrained
