"""What a program written against release 0.2.0 does. It uses public names only."""

import json
from pathlib import Path

import numpy as np
import xarray

import otdist

RECORDS = Path(__file__).with_name("release-0.2.0")


def images(count, *shape):
    """Positive numbers by a formula, since a generator's stream may change."""
    k, pixel = np.ogrid[1 : count + 1, : np.prod(shape)]
    return 1.0 + ((k * k * pixel + 7 * k + pixel * pixel) % 13).reshape(count, *shape)


X = images(6, 3, 4)
MASK = np.arange(12).reshape(3, 4) == 5
LAT, LON = np.array([-10.0, 20, 50]), np.array([0.0, 15, 30, 45])
SEAM = np.array([0.0, 5, 350, 355])
UNEVEN = np.array([0.0, 1, 3]), np.array([0.0, 2, 3, 7])


def fields(count=6, gap=False):
    """Rain with dates, latitudes and longitudes. With `gap`, the cell of MASK is missing."""
    days = np.datetime64("2020-01-01", "ns") + np.arange(count) * np.timedelta64(1, "D")
    values = np.where(MASK, np.nan, X[:count]) if gap else X[:count]
    coordinates = {"time": days, "lat": LAT, "lon": LON}
    return xarray.DataArray(values, coordinates, name="rain", attrs={"units": "mm"})


# The keywords of `otdist.pairwise`, by the name of the case.
KEYWORDS = {
    "chebyshev": {"cost": "chebyshev"},
    "haversine": {"cost": "haversine", "coords": (LAT, LON)},
    "coords": {"coords": UNEVEN},
    "density": {"coords": UNEVEN, "density": True},
    "periodic": {"periodic": 1},
    "mask": {"mask": MASK},
    "penalty": {"penalty": 2},
    "signed": {"signed": True, "penalty": 2},
    "center": {"cost": "sqeuclidean", "center": True},
    "pad": {"pad": (5, 6)},
}


def values():
    found = {name: otdist.pairwise(X[:3], **keywords) for name, keywords in KEYWORDS.items()}
    found["paired"] = otdist.paired(X[:3], X[3:])
    found["linear embedding"] = otdist.embed(X, points=4)
    found["sliced embedding"] = otdist.embed(X, method="sliced", directions=2, quantiles=3)
    return {name: np.asarray(each).tolist() for name, each in found.items()}


def netcdf(folder, count):
    path = Path(folder, "rain.nc")
    fields(count).to_netcdf(path)
    return path


QUIET = {"workers": 1, "progress": False, "tile": 2}
# Each makes a store of the first `count` images, or continues it.
STORES = {
    "format 1": lambda store, count, **more: otdist.run(X[:count], store, **QUIET, **more),
    "mask": lambda store, count, **more: otdist.run(X[:count], store, mask=MASK, **QUIET, **more),
    "globe": lambda store, count, **more: otdist.run(
        X[:count], store, **KEYWORDS["haversine"], **QUIET, **more
    ),
    "netcdf": lambda store, count, **more: otdist.run(
        netcdf(store.parent, count), store, cost="haversine", **QUIET, **more
    ),
    "synced": lambda store, count, **more: otdist.run(
        X[:count], store, cost="chebyshev", **QUIET, **more
    ),
    "unfinished": lambda store, count, **more: otdist.run(
        X[:count], store, penalty=2, **QUIET, **more
    ),
    "neighbors": lambda store, count, **more: otdist.neighbors(
        X[:count], 2, store=store, **QUIET, **more
    ),
    "embedding": lambda store, count, **more: otdist.embed(
        X[:count], store=store, points=4, **QUIET, **more
    ),
}


def contents(store):
    """The names, the settings and the values of a finished store, as plain data."""
    stored = otdist.open(store)
    is_table = isinstance(stored, otdist.Neighbors)
    cells = [stored.index[:], stored.distance[:]] if is_table else stored.to_numpy()
    found = {"names": stored.names, "settings": stored.settings, "cells": np.asarray(cells)}
    return json.loads(json.dumps(found, default=lambda array: array.tolist()))


def transformers():
    """By name: a transformer, and the images to fit it on."""
    distances, embedding = otdist.DistanceTransformer, otdist.EmbeddingTransformer
    return {
        "plain": (distances(), X),
        "mask": (distances(mask=MASK, penalty=2), X),
        "globe": (distances(cost="haversine", mask="nan"), fields(gap=True)),
        "neighbors": (otdist.NeighborsTransformer(n_neighbors=2, cost="chebyshev"), X),
        "neighbors of fields": (
            otdist.NeighborsTransformer(n_neighbors=2, coords="auto"),
            fields(),
        ),
        "linear": (embedding(points=4), X),
        "linear with a mask": (embedding(points=4, mask=MASK, spacing=(1, 2)), X),
        "linear on fields": (embedding(points=4, coords="auto"), fields()),
        "sliced": (embedding("sliced", directions=2, quantiles=3, coords=UNEVEN), X),
    }


def transformed(transformer, name):
    result = transformer.transform(transformers()[name][1][:2] + 1)
    return result.toarray() if hasattr(result, "toarray") else result
