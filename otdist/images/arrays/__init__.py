"""Finding the images in an array: which axes count them, and which are pixels or channels."""
