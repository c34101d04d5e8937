"""The Gibbs kernel exp(−C/reg), and the other arithmetic that the entropic solvers share.

`layout.py` crosses a grid one axis at a time, with the sweeps of `separable.py`, `log_separable.py`
and `envelopes.py`. `kernel.py` offers one pair's passes under any cost: `grid.py` builds them on
those sweeps, and `dense.py` on a table of costs.
"""
