"""Gathering the images of a source into one checked data set."""
