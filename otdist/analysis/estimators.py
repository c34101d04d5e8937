"""The address of the transformers in pickles from the first release."""

from otdist.transformers import DistanceTransformer, NeighborsTransformer

__all__ = ["DistanceTransformer", "NeighborsTransformer"]
