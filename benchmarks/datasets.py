"""The public data sets, found as the tests find them."""

from tests.data import DATA, data_path, dotmark, dotmark_classes, faces, mnist

__all__ = ["DATA", "data_path", "dotmark", "dotmark_classes", "faces", "mnist"]
