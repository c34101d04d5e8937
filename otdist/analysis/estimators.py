"""The address of the transformers in pickles from the first release."""

from otdist.api.transformers import DistanceTransformer, NeighborsTransformer

__all__ = ["DistanceTransformer", "NeighborsTransformer"]
