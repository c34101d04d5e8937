import runpy
import sys

import numpy as np
import pytest
import xarray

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
        ((made, made * 1j), {}, "Y is complex"),
        ((made, [made[0], *Y[1:]]), {}, "not all tensors"),
        ((made, Y), {"spacing": made[0, 0, :2]}, "spacing.detach"),
        ((made, Y), {"solver": "sinkhorn", "reg": 1.0}, "debias=True"),
        ((X, Y), {"solver": "sinkhorn", "reg": 1.0}, "debias=True"),
        ((made, Y, torch.ones(12, 12, requires_grad=True)), {}, "cost.detach"),
    ]:
        with pytest.raises(otdist.InputError, match=message):
            otdist.torch_loss(*arguments, **keywords)


@needs_torch
@pytest.mark.parametrize("channels", [(), (1,), (2,)], ids=str)
def test_a_target_is_read_as_paired_reads_it(torch, channels):
    shape, hidden = (-1, *channels, 3, 4), np.broadcast_to(np.arange(4) == 1, Y.shape)
    masked = np.ma.masked_array(np.where(hidden, 255, Y), hidden)
    coords = {"lat": [10, 20, 40], "lon": [0, 5, 10, 15]}
    dims = ("time", *["band"] * len(channels), *coords)
    for target, keywords, plain in [
        (masked.reshape(shape), {}, {}),
        (list(masked.reshape(shape)), {"mask": "nan"}, {"mask": hidden[0]}),
        (
            xarray.DataArray(masked.filled(0).reshape(shape), coords, dims),
            {"cost": "haversine"},
            {"cost": "haversine", "coords": list(coords.values())},
        ),
    ]:
        made = torch.tensor(X.reshape(shape), requires_grad=True)
        loss = otdist.torch_loss(made, target, **keywords)
        loss.sum().backward()
        expected = otdist.gradients(X, masked.filled(0), **plain)
        np.testing.assert_allclose(loss.detach(), expected.value.reshape(len(made), -1).sum(axis=1))
        np.testing.assert_allclose(made.grad, expected.x.reshape(shape))


@needs_torch
def test_a_list_of_tensors_against_a_file(torch, tmp_path):
    np.save(tmp_path / "wanted.npy", Y)
    made = [torch.tensor(image, requires_grad=True) for image in X]
    otdist.torch_loss(made, tmp_path / "wanted.npy").sum().backward()
    np.testing.assert_allclose([image.grad for image in made], otdist.gradients(X, Y).x)


@needs_torch
def test_every_way_to_a_first_derivative(torch):
    func, x, y = torch.func, torch.tensor(X), torch.tensor(Y)
    expected = otdist.gradients(X, Y)
    along = (expected.x * Y + expected.y * X).sum(axis=(1, 2))

    def one(a, b):
        return otdist.torch_loss(a[None], b[None])[0]

    def total(a):
        return otdist.torch_loss(a, Y).sum()

    def checkpointed(a):
        return torch.utils.checkpoint.checkpoint(total, a, use_reentrant=False)

    with torch.autograd.forward_ad.dual_level():
        duals = map(torch.autograd.forward_ad.make_dual, (x, y), (y, x))
        tangent = torch.autograd.forward_ad.unpack_dual(otdist.torch_loss(*duals)).tangent
    for found, wanted in [
        (func.vmap(one)(x, y), expected.value),
        (func.grad(total)(x), expected.x),
        (func.vmap(func.grad(one, argnums=1))(x, y), expected.y),
        (func.grad(lambda a: func.vmap(one)(a, y).sum())(x), expected.x),
        (func.jacrev(otdist.torch_loss)(x, Y).sum(0), expected.x),
        (func.jacfwd(total)(x), expected.x),
        (torch.autograd.functional.jacobian(checkpointed, x), expected.x),
        (func.jvp(otdist.torch_loss, (x, y), (y, x))[1], along),
        (torch.autograd.functional.jvp(otdist.torch_loss, (x, y), (y, x))[1], along),
        (tangent, along),
    ]:
        np.testing.assert_allclose(found, wanted)


@needs_torch
def test_every_way_to_a_second_derivative_raises(torch):
    func, functional, x = torch.func, torch.autograd.functional, torch.tensor(X[:1])

    def total(a):
        return otdist.torch_loss(a.exp(), Y[:1]).sum()

    ways = [lambda: functional.hvp(total, x, x), lambda: functional.hessian(total, x)] + [
        lambda outer=outer, inner=inner: outer(inner(total))(x)
        for outer in (func.jacrev, func.jacfwd)
        for inner in (func.jacrev, func.jacfwd)
    ]
    for way in ways:
        with pytest.raises(RuntimeError, match="no second derivative"):
            way()


@needs_torch
@pytest.mark.filterwarnings("error:.*Dynamo does not know")
def test_inside_a_compiled_step(torch):
    made = torch.tensor(X, requires_grad=True)
    step = torch.compile(lambda a: otdist.torch_loss(2 * a, Y).sum(), backend="aot_eager")
    step(made).backward()
    np.testing.assert_allclose(made.grad, otdist.gradients(X, Y).x)


@needs_torch
@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "float32"])
def test_a_softmax_that_underflows_under_kl_penalty(torch, dtype):
    def gradient(dtype):
        logits = torch.tensor([[0, 0.5, *[-120] * 40]], dtype=dtype, requires_grad=True)
        options = {"reg": 1, "kl_penalty": 1, "debias": True}
        target = np.eye(42)[-1:]
        otdist.torch_loss(
            2 * logits.softmax(1), target, "sqeuclidean", "sinkhorn", **options
        ).backward()
        return logits.grad.double()

    np.testing.assert_allclose(gradient(getattr(torch, dtype)), gradient(torch.float64), atol=5e-3)


@needs_torch
def test_a_gradient_that_its_dtype_cannot_hold_raises(torch):
    loss = otdist.torch_loss(torch.tensor(1e-6 * X).half().requires_grad_(), Y)
    with pytest.raises(otdist.InputError, match="float16 cannot hold"):
        loss.sum().backward()


@needs_torch
def test_numpy_may_be_set_to_raise(torch):
    faint = torch.tensor(np.where(X < 0.5, 1e-310, X), requires_grad=True)
    with np.errstate(all="raise"):
        otdist.torch_loss(faint, Y, workers=1).sum().backward()
    assert faint.grad.isfinite().all()


@needs_torch
def test_the_workflow_learns(torch, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["train_autoencoder.py", "--epochs", "4"])
    runpy.run_path(str(ROOT / "workflows/train_autoencoder.py"), run_name="__main__")
    untrained, _, trained = (
        float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[1:]
    )
    assert trained < 0.5 * untrained
