"""Sinkhorn for batches of pairs under the two separable costs, in explicit SIMD.

docs/internals/sinkhorn.md explains how the parts work together.
"""
