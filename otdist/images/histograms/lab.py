"""From sRGB to CIELAB under the white D65, in which a length is a seen difference of colour."""

import numpy as np

_SRGB_TO_XYZ = np.array(
    [
        [0.412453, 0.357580, 0.180423],
        [0.212671, 0.715160, 0.072169],
        [0.019334, 0.119193, 0.950227],
    ]
)
_D65 = np.array([[0.95047], [1.0], [1.08883]])
_DARK = 0.008856  # Below this share of white, a straight line takes the place of the cube root.


def linear_light(levels: np.ndarray) -> np.ndarray:
    """Undo the gamma of sRGB. The levels run from 0 to 1."""
    return np.where(levels > 0.04045, ((levels + 0.055) / 1.055) ** 2.4, levels / 12.92)


def to_lab(light: np.ndarray) -> np.ndarray:
    """L*, a* and b* as (3, colours), from `linear_light` as (3, colours) or as one row of greys."""
    red, green, blue = np.broadcast_to(light, (3, light.shape[1]))
    # A matrix product would round as the machine's BLAS does, and stores compare points to the bit.
    from_red, from_green, from_blue = (_SRGB_TO_XYZ / _D65).T[:, :, None]
    shares = from_red * red + from_green * green + from_blue * blue
    x, y, z = np.where(shares > _DARK, np.cbrt(shares), 7.787 * shares + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def to_srgb(lab: np.ndarray) -> np.ndarray:
    """The levels (3, colours) from 0 to 1 at which a screen shows L*, a* and b* (3, colours)."""
    y = (lab[0] + 16) / 116
    roots = np.array([y + lab[1] / 500, y, y - lab[2] / 200])
    shares = np.where(roots**3 > _DARK, roots**3, (roots - 16 / 116) / 7.787)
    light = np.linalg.solve(_SRGB_TO_XYZ, shares * _D65).clip(0, 1)
    return np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)
