"""Vectors whose Euclidean distances stand for W₂."""
