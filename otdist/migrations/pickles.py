"""The addresses under which stored pickles look for otdist's classes.

A pickle names each class by its module and its name, and asks first for the transformer's own.
Older pickles have that in `otdist.transformers` or `otdist.analysis.estimators`. Importing either
of those calls `restore_addresses`, so the classes within the transformer are found too.

Today's pickles name the transformer in `otdist` itself, but the classes within it still by their
private modules. Whoever moves one of those must add its address here, and have it restored when
`otdist` loads the transformers.
"""

import importlib
import sys
from types import ModuleType

from otdist.api.transformers import DistanceTransformer, EmbeddingTransformer, NeighborsTransformer
from otdist.distance.distance import Distance
from otdist.distance.geometry import offers
from otdist.distance.geometry.sqeuclidean import SquaredEuclidean
from otdist.distance.mass.balanced import Balanced
from otdist.distance.methods import Exact
from otdist.images import frame
from otdist.products.embedding.methods import Linear, Sliced

# Every class that a stored pickle can name, by its address below `otdist` in that pickle. The keys
# never change. When a class is moved or renamed, only its import above does.
ADDRESSES: dict[str, type] = {
    "analysis.estimators:DistanceTransformer": DistanceTransformer,
    "analysis.estimators:NeighborsTransformer": NeighborsTransformer,
    "transformers:DistanceTransformer": DistanceTransformer,
    "transformers:EmbeddingTransformer": EmbeddingTransformer,
    "transformers:NeighborsTransformer": NeighborsTransformer,
    "distance.distance:Distance": Distance,
    "distance.geometry.offers:Axis": offers.Axis,
    "distance.geometry.offers:EvenAxes": offers.EvenAxes,
    "distance.geometry.sqeuclidean:SquaredEuclidean": SquaredEuclidean,
    "distance.mass.balanced:Balanced": Balanced,
    "distance.methods:Exact": Exact,
    "images.frame:Axis": frame.DeclaredAxis,
    "images.frame:Frame": frame.Frame,
    "images.frame:FramedMask": frame.FramedMask,
    "products.embedding.methods:Linear": Linear,
    "products.embedding.methods:Sliced": Sliced,
}


def restore_addresses() -> None:
    """Make each class available at its stored address, in a new module if the old one is gone."""
    for address, kind in ADDRESSES.items():
        module_name, class_name = f"otdist.{address}".split(":")
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError:
            module = sys.modules[module_name] = ModuleType(module_name)
        vars(module).setdefault(class_name, kind)
