"""Closed forms for images with one axis longer than 1. See docs/internals/exact-lines.md."""
