"""Train a small autoencoder with the exact transport loss, beside one with a pixel loss.

python workflows/train_autoencoder.py            # scikit-learn's 8x8 digits
python workflows/train_autoencoder.py images.npy --penalty 2
"""

import argparse
import math

import numpy as np
import torch
from sklearn.datasets import load_digits

import otdist

HELD_OUT_SHARE = 0.1


def autoencoder(shape: tuple[int, ...], code: int) -> torch.nn.Module:
    """Its last layer keeps pixels positive, as masses must be."""
    pixels, nn = math.prod(shape), torch.nn
    return nn.Sequential(
        nn.Flatten(),
        *(nn.Linear(pixels, 128), nn.ReLU(), nn.Linear(128, code)),
        *(nn.Linear(code, 128), nn.ReLU(), nn.Linear(128, pixels)),
        nn.Softplus(),
        nn.Unflatten(1, shape),
    )


def pixel_loss(made: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    return (made - wanted).square().flatten(1).mean(1)


def train(model: torch.nn.Module, loss, images: torch.Tensor, epochs: int) -> None:
    optimizer = torch.optim.Adam(model.parameters(), lr=3e-3)
    for _ in range(epochs):
        for batch in images[torch.randperm(len(images))].split(64):
            optimizer.zero_grad()
            loss(model(batch), batch).mean().backward()
            optimizer.step()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="?", help="a .npy file (count, height, width)")
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--code", type=int, default=8, help="numbers in the bottleneck")
    parser.add_argument("--cost", default="cityblock")
    parser.add_argument("--penalty", type=float, help="make the model learn brightness too")
    arguments = parser.parse_args()

    def transport_loss(made: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
        return otdist.torch_loss(made, wanted, arguments.cost, penalty=arguments.penalty)

    pixels = np.load(arguments.images) if arguments.images else load_digits().images
    images = torch.tensor(pixels / pixels.max(), dtype=torch.float32)
    held_out = math.ceil(HELD_OUT_SHARE * len(images))
    test, training = images[:held_out], images[held_out:]

    print(f"Mean transport distance from {held_out:,} unseen images to their reconstructions")
    for name, loss, epochs in (
        ("untrained", pixel_loss, 0),
        ("pixel loss", pixel_loss, arguments.epochs),
        ("transport loss", transport_loss, arguments.epochs),
    ):
        torch.manual_seed(0)
        model = autoencoder(tuple(images.shape[1:]), arguments.code)
        train(model, loss, training, epochs)
        with torch.no_grad():
            print(f"{name:<16}{transport_loss(model(test), test).mean():.4f}")


if __name__ == "__main__":
    try:
        main()
    except otdist.InputError as error:
        raise SystemExit(error) from None
