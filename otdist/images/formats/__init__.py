"""One module for each format. `registry` matches files to them."""
