"""Tiling, the tile task, clusters, execution and aggregation."""
