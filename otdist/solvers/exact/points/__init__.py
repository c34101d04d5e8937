"""Exact transport between the pixels that hold mass, from coarse to fine, in linear memory."""
