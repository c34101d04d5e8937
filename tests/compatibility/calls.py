"""What a program written against release 0.1.0 does. It uses public names only."""

import dataclasses
import inspect
import io
import json
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import typer.main

import otdist
from otdist.cli.app import app, main  # the target of the `otdist` script

RELEASE = "01b459c"
RECORDS = Path(__file__).with_name("release")


def images(count, *shape):
    """Integers with gaps, by a formula, since a generator's stream may change."""
    k, pixel = np.ogrid[1 : count + 1, : np.prod(shape)]
    return ((k * k * pixel + 7 * k + pixel * pixel) % 13).reshape(count, *shape).astype(np.uint8)


def line_cost(rows, columns):
    return np.abs(np.arange(rows)[:, None] - np.arange(columns)) / 4


X = images(5, 3, 4)
LABELS = ["a", "b", "a", "b", "b"]
INPUTS = {
    "integers": (images(4, 5, 7), {}),
    "floats": (np.sqrt(images(4, 7, 5) / 3), {"spacing": (0.5, 3)}),
    "large": (images(3, 36, 40), {}),
    "lines": (images(4, 11), {"shape": (11,)}),
    "volumes": (images(3, 3, 4, 5), {"volumes": True, "spacing": 2}),
    "prepared": (images(3, 6, 8), {"resize": (3, 4), "invert": True}),
}
NAMED_COSTS = ("cityblock", "sqeuclidean", "euclidean")
MATRICES = {"metric": line_cost(12, 12), "one-way": np.triu(line_cost(12, 12)) + line_cost(12, 12)}
COSTS = {name: name for name in NAMED_COSTS} | MATRICES
ENTROPIC = ("sinkhorn", "greenkhorn", "apdamd", "apdagd", "accelerated-sinkhorn", "aam", "sag")
EPSILON = 0.1

# Name: the function, its arguments and its keywords.
EXACT_CALLS = {
    **{
        f"{cost} on {name}": ("pairwise", [pixels], {"cost": cost, **options})
        for cost in NAMED_COSTS
        for name, (pixels, options) in INPUTS.items()
    },
    **{f"{name} against": ("pairwise", [X[:2], X[2:], cost], {}) for name, cost in COSTS.items()},
    **{f"{name} alone": ("solve", [X[0], X[1], cost, "exact"], {}) for name, cost in COSTS.items()},
    **{
        f"{name} neighbors": ("neighbors", [np.sqrt(X), 2, None, cost], {"workers": 1})
        for name, cost in COSTS.items()
    },
    "one-way within": ("pairwise", [X], {"cost": MATRICES["one-way"]}),
    "root": ("pairwise", [X], {"cost": "sqeuclidean", "root": True, "limit": 3, "workers": 2}),
    "rectangular": ("solve", [[1, 2, 0], [1, 1, 0, 2, 5], line_cost(3, 5)], {}),
}
ENTROPIC_CALLS = {
    **{
        f"{solver} under {name}": (
            "pairwise",
            [X[:2], X[2:], cost, solver],
            {"reg": 1, "tol": 1e-8},
        )
        for solver in ENTROPIC
        for name, cost in COSTS.items()
    },
    "alone": ("solve", [X[0], X[1]], {"solver": "sinkhorn", "reg": 1, "tol": 1e-8}),
    "debias": ("pairwise", [X], {"solver": "sinkhorn", "reg": 1, "tol": 1e-8, "debias": True}),
}
EPSILON_CALLS = {
    f"{solver} within epsilon": ("pairwise", [X[:2], X[2:]], {"solver": solver, "epsilon": EPSILON})
    for solver in ENTROPIC
}


def value_of(call):
    function, arguments, keywords = call
    result = getattr(otdist, function)(*arguments, **keywords)
    return np.asarray(result.value if function == "solve" else result)


# Name: the keywords of `otdist.run`. Each store holds the first four images of X.
STORES = {
    "plain": {},
    "prepared": {"cost": "sqeuclidean", "root": True, "spacing": (1, 2), "resize": (2, 2)},
    "inverted": {"cost": "euclidean", "invert": True, "dtype": "float32"},
    "one-way": {"cost": MATRICES["one-way"]},
    "against": {"against": X[3:] + 1, "against_labels": LABELS[3:]},
    "debiased": {"solver": "sinkhorn", "reg": 1, "debias": True},
}


def run(name, store, count=4, **more):
    keywords = {"labels": LABELS[:count], "tile": 3, "workers": 1, "progress": False}
    return otdist.run(X[:count], store, **keywords, **STORES[name], **more)


def contents(matrix):
    """All that a program can read of a finished store, as plain data."""
    summary = matrix.summary()
    found = {
        **{name: getattr(matrix, name) for name in ("shape", "settings", "names", "labels")},
        **{name: getattr(matrix, name) for name in ("column_names", "column_labels")},
        "dtype": str(matrix.dtype),
        "distance": matrix.to_numpy(),
        "converged": matrix.to_numpy("converged"),
        "status": {**matrix.status(), "pairs_per_second": None, "seconds_left": None},
        "summary": {each.name: getattr(summary, each.name) for each in dataclasses.fields(summary)},
    }
    return json.loads(json.dumps(found, default=lambda array: array.tolist()))


def transformers():
    return {
        "default": otdist.DistanceTransformer(),
        "root": otdist.DistanceTransformer(cost="sqeuclidean", spacing=(1, 2), root=True),
        "entropic": otdist.DistanceTransformer(
            shape=(3, 4), solver="sinkhorn", reg=1.0, tol=1e-8, options={"max_iter": 5000}
        ),
        "matrix": otdist.DistanceTransformer(cost=MATRICES["metric"], workers=2),
        "neighbors": otdist.NeighborsTransformer(n_neighbors=2, shape=(3, 4), cost="euclidean"),
    }


def transformed(transformer):
    result = transformer.transform(X[:2] + 1)
    return result.toarray() if hasattr(result, "toarray") else result


# In this order, in one folder.
COMMANDS = """
--version
run x.npy -o a.zarr --dry-run
status a.zarr
init x.npy -o a.zarr --limit 4 --tile 2
aggregate a.zarr
export a.zarr a.npy
export a.zarr a.npy --partial
work a.zarr --shard 0/2
work a.zarr --shard 2/2
work a.zarr --workers 1
aggregate a.zarr
run x.npy -o a.zarr --workers 1
run x.npy -o a.zarr --workers 1 --append --time-limit 1h
run x.npy -o a.zarr --workers 1 --cost euclidean
run x.npy -o a.zarr --workers 1 --cost euclidean --overwrite
status a.zarr --json
verify a.zarr --workers 1
verify a.zarr --workers 1 --repair --sample 5
export a.zarr a.csv --condensed
export a.zarr a.unknown
report a.zarr -o a.html
neighbors x.npy -k 2 -o n.npz --workers 1
neighbors x.npy -k 9 -o n.csv --workers 1
pair first.npy second.npy
pair first.npy second.npy --solver sinkhorn --reg 0.1 --max-iter 1
run x.npy -o b.zarr --workers 1 --solver sinkhorn --reg 0.1 --max-iter 1
run x.npy -o c.zarr --solver sinkhorn
run x.npy -o c.zarr --cost unknown
run x.npy -o c.zarr --unknown-flag
run x.npy -o c.zarr --workers 1 --scheduler tcp://127.0.0.1:1
run x.npy -o c.zarr --time-limit soon
run absent.npy -o c.zarr
run empty.npy -o c.zarr
run empty.npy -o c.zarr --skip-bad --workers 1
""".strip().splitlines()


def command(line):
    """The exit code, from this process, which saves the imports."""
    with (
        mock.patch.object(sys, "argv", ["otdist", *shlex.split(line)]),
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        try:
            main()
        except SystemExit as ended:
            return int(ended.code or 0)
    return 0


def exit_codes(upgraded=str):
    """Run each command in the current folder, after `upgraded` has rewritten it."""
    files = {"x": X, "first": X[0], "second": X[1], "empty": [*X, 0 * X[0]]}
    for name, pixels in files.items():
        np.save(name, pixels)
    return [[line, command(upgraded(line))] for line in COMMANDS]


def flags():
    """For each command: its arguments in order, and how each flag is used."""

    def use(option):
        return "switch" if option.is_flag else "required" if option.required else "value"

    return {
        name: {
            "arguments": [each.nargs for each in each_command.params if _is_argument(each)],
            "flags": {
                flag: use(each)
                for each in each_command.params
                if not _is_argument(each)
                for flag in each.opts
            },
        }
        for name, each_command in typer.main.get_command(app).commands.items()
    }


def _is_argument(parameter):
    return parameter.param_type_name == "argument"


def public_callables():
    found = {name: getattr(otdist, name) for name in ("solve", "pairwise", "run", "open")}
    found["neighbors"] = otdist.neighbors
    for name in "DistanceTransformer", "NeighborsTransformer":
        found[name] = getattr(otdist, name)
    for name in "to_numpy", "to_dask", "to_xarray", "to_condensed", "export", "report":
        found[f"Matrix.{name}"] = getattr(otdist.Matrix, name)
    return found


def signature(function):
    """The parameters that may go by position, those that go by name, and the defaults."""
    parameters = inspect.signature(function).parameters.values()
    named = [each for each in parameters if each.kind is not each.VAR_KEYWORD]
    return {
        "positional": [each.name for each in named if each.kind is each.POSITIONAL_OR_KEYWORD],
        "keywords": [each.name for each in named],
        "defaults": {each.name: each.default for each in named if each.default is not each.empty},
        "open": len(named) < len(parameters),
    }


def public_names():
    """With each class's members, or for an error its bases."""

    def members(thing):
        if not isinstance(thing, type):
            return []
        if issubclass(thing, Exception):
            return [base.__name__ for base in thing.__mro__]
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        own = [name for name in dir(thing) if "metadata_routing" not in name]
        return sorted(name for name in {*own, *(each.name for each in fields)} if name[0] != "_")

    return {name: members(getattr(otdist, name)) for name in otdist.__all__}
