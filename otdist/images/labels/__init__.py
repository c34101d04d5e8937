"""Labels given apart from the images: by position, or by the names of the images."""
