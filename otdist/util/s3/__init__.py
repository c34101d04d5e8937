"""Talking to S3 and its likes, for stores and for input."""
