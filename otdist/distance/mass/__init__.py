"""The rules by which pixels become masses."""
