"""Talking to S3 and compatible servers, for stores and for input."""
