"""Squared Euclidean transport in two dimensions, as a convex flow on the pixel grid."""
