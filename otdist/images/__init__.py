"""Readers, one for each format, and the preparation of pixels."""
