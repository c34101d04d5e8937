"""The network simplex on pairs of pixels, for the sqeuclidean, euclidean and matrix costs."""
