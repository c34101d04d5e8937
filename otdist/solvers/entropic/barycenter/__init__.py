"""The debiased Sinkhorn barycentre of images on a grid, under the squared distance."""
