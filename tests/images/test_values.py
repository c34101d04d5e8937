"""The units of pixels' values, and the numbers that mark missing cells."""

import numpy as np
import pytest

import otdist
from otdist import InputError

xr = pytest.importorskip("xarray")
pytest.importorskip("cf_units")

A, B = np.random.default_rng(0).uniform(1, 9, (2, 4, 5))
FILL_VALUES = [9999, -9999, -999, 999.9, 99999, 1e15, 1e20, 1e30, 9.97e36, 9.969209968386869e36]


def stated(values, units):
    return xr.DataArray(values, dims=("y", "x"), attrs={"units": units})


def filled(image, value):
    image = image.copy()
    image[..., 0, 0] = value
    return image


@pytest.mark.parametrize(
    ("units", "in_mm_a_day"),
    [("mm/h", 24), ("kg m-2 s-1", 86400), ("kg m⁻² s⁻¹", 86400), ("kg m**-2 s**-1", 86400)],
)
def test_values_are_converted_to_the_first_unit(units, in_mm_a_day):
    a, b = stated(A, "mm/day"), stated(B / in_mm_a_day, units)
    expected = otdist.solve(A, B, penalty=2).value
    assert otdist.solve(a, b, penalty=2).value == pytest.approx(expected)
    assert otdist.pairwise([b, a], penalty=2)[0, 1] == pytest.approx(expected / in_mm_a_day)


def test_another_zero_is_converted_even_for_scaled_images():
    assert otdist.solve(stated(A, "degC"), stated(A + 273.15, "K")).value < 1e-12


@pytest.mark.parametrize("units", ["K", "mm", "day/mm", "buckets"])
def test_other_quantities_are_refused_only_if_their_scale_matters(units):
    a, b = stated(A, "mm/day"), stated(B, units)
    assert otdist.solve(a, b).value == otdist.solve(A, B).value
    with pytest.raises(InputError, match="cannot be converted to the 'mm/day'"):
        otdist.solve(a, b, penalty=2)


def test_an_append_converts_to_the_unit_of_the_store(tmp_path):
    store, keywords = tmp_path / "s.zarr", {"penalty": 2, "workers": 1, "progress": False}
    stated(A, "mm/day").to_netcdf(tmp_path / "b.nc")
    otdist.run(str(tmp_path / "*.nc"), store, **keywords)
    stated(B / 24, "mm/h").to_netcdf(tmp_path / "a.nc")
    matrix = otdist.run(str(tmp_path / "*.nc"), store, append=True, **keywords).to_numpy()
    assert matrix[0, 1] == pytest.approx(otdist.solve(A, B, penalty=2).value)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("value", FILL_VALUES)
def test_a_fill_value_is_refused_until_it_is_declared(value, dtype):
    a = filled(A, value).astype(dtype)
    with pytest.raises(InputError, match=r"missing=.*mask=.*missing=.none"):
        otdist.solve(a, B)
    expected = otdist.solve(filled(A, 0), filled(B, 0)).value
    assert otdist.solve(a, B, missing=value, mask="nan").value == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize(
    "function",
    [
        otdist.pairwise,
        otdist.barycenter,
        lambda X, **keywords: otdist.gradients(X, X, **keywords),
        lambda X, **keywords: otdist.DistanceTransformer(**keywords).fit(X),
    ],
)
def test_every_function_finds_a_fill_value_in_any_image(function):
    images = np.stack([A] * 11 + [filled(B, 9999), B])
    with pytest.raises(InputError, match="pixels of 9999, far above"):
        function(images)
    function(images, missing="none")


@pytest.mark.parametrize("keywords", [{"background": 0}, {"signed": True, "penalty": 1}])
def test_a_negative_fill_value_is_found_where_negative_pixels_are_legal(keywords):
    with pytest.raises(InputError, match="pixels of -9999, far below"):
        otdist.solve(filled(A, -9999), B, **keywords)


@pytest.mark.parametrize("peak", [1000, 10000, 9999.999, 65535, 999999999.8899412, 1e12, 1e14])
def test_a_high_peak_is_no_fill_value(peak):
    assert otdist.solve([peak, 1], [1, peak]).value == pytest.approx((peak - 1) / (peak + 1))


def test_nines_among_their_like_or_under_a_mask_are_no_fill_value():
    assert otdist.solve([9999, 5001], [5001, 9999]).value == pytest.approx(4998 / 15000)
    assert otdist.solve([9999, 1, 0], [1, 0, 1], mask=[True, False, False]).value == 1
