"""The `sinkhorn` solver."""

import functools

from otdist.core.entropic.methods.sinkhorn import Sinkhorn
from otdist.core.entropic.solver import EntropicSolver

solver = functools.partial(EntropicSolver, Sinkhorn)
