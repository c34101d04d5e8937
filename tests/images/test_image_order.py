"""A value does not depend on which image comes first, or on which others are there."""

import itertools

import nibabel
import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import otdist
from otdist import InputError
from tests.images.test_placing import plane, values_of


def test_pad_refuses_a_spare_pixel_that_could_go_to_either_end():
    x = np.arange(3.0)
    even, odd = plane(np.arange(4.0), x), plane(np.arange(3.0)[::-1], x)
    for pair in itertools.permutations([even, odd]):
        with pytest.raises(InputError, match="odd number"):
            otdist.pairwise(list(pair), pad=(6, 3))
    assert otdist.pairwise([odd, odd[::-1]], pad=(6, 3))[0, 1] == 0


def test_a_flat_cost_refuses_two_seams_unless_the_longitudes_wrap():
    east = xr.DataArray(values_of(2, 4), {"lat": [0.0, 10], "lon": [0.0, 90, 180, 270]})
    west = east.roll(lon=2).assign_coords(lon=[-180.0, -90, 0, 90])
    for pair in itertools.permutations([east, west]):
        with pytest.raises(InputError, match="another longitude"):
            otdist.solve(*pair, spacing=1)
        assert otdist.solve(*pair, spacing=1, periodic=(1,)).value == pytest.approx(0)


def test_cityblock_refuses_tilted_grids_that_differ(tmp_path):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("z", 20, degrees=True).as_matrix()
    for length in 3, 4:
        scan = nibabel.Nifti1Image(values_of(length, 3, 3), affine)
        nibabel.save(scan, tmp_path / f"{length}.nii")
    with pytest.raises(InputError, match="some are tilted"):
        otdist.pairwise(tmp_path, volumes=True, align="world", cost="cityblock")
