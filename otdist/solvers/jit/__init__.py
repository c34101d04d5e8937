"""How otdist compiles its solvers, and keeps their machine code."""

from numba.core import event

from otdist.solvers.jit.notice import CompileNotice

event.register("numba:compile", CompileNotice())
