"""Exact nearest neighbours, with lower bounds in place of most solves."""
