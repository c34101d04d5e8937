"""Six blobs of 12x12, as arrays and as a field on the globe, and their distances by POT."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.reference import emd

_K, _I, _J = np.indices((6, 12, 12))
X = np.round(200 * np.exp(-((_I - 2 - 3 * _K % 9) ** 2 + (_J - 2 - 5 * _K % 9) ** 2) / 6))
MATRIX = np.array([[emd(a, b) for b in X] for a in X])
FIRST_PAIR = 7.4651

LAT, LON = np.arange(-55.0, 60, 10), np.arange(0.0, 360, 30)
DATES = [f"2020-01-0{day}" for day in range(1, 7)]
FIELD = xr.DataArray(X, {"time": pd.to_datetime(DATES), "lat": LAT, "lon": LON}, name="pr")

GAPPY = X.copy()
GAPPY[:, -1, -1] = np.nan
