"""Backdrops of the film and the viewer, from seeded noise: dusk over hills, and a lake at night.

They are scenery at infinity, so each is painted once and costs the video almost nothing.
"""

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from swarmcert.core.arrays import Array

HORIZON = 0.93
SKY_HEIGHTS = (0.0, 0.25, 0.5, 0.7, 0.84, HORIZON)
SKY_COLOURS = np.array(
    [(84, 106, 158), (134, 144, 186), (204, 178, 190), (244, 196, 166), (252, 186, 122), (238, 140, 92)]
)
HAZE = (214, 160, 150)
# Rows as `rays` names them: the haze, the earth, sunlight, skylight, a lit window and a fence.
DUSK_PALETTE = (HAZE, (30, 40, 78), (255, 184, 140), (84, 88, 130), (255, 214, 140), (255, 214, 160))
NIGHT_PALETTE = ((20, 24, 48), (6, 8, 16), (40, 48, 80), (18, 22, 42), (230, 180, 100), (70, 70, 90))


def _noise(random: np.random.Generator, size: tuple[int, int], cells: tuple[int, int], octaves: int) -> Array:
    """Smooth noise of about unit variance, with `cells` across and down in its coarsest octave."""
    total = np.zeros(size[::-1], np.float32)
    for octave in range(octaves):
        coarse = random.standard_normal((cells[1] << octave, cells[0] << octave), np.float32)
        total += np.asarray(Image.fromarray(coarse).resize(size, Image.Resampling.BICUBIC)) * 0.55**octave
    return total


def _cover(image: Array, colour: tuple[int, int, int], alpha: Array) -> None:
    image += (np.array(colour, np.float32) - image) * np.clip(alpha, 0, 1)[..., None]


def _trees(random: np.random.Generator, width: int, height: int) -> Array:
    """How much of each pixel the near ground covers, with its hedges and ragged crowns."""
    down, across = np.arange(height)[:, None] / height, np.arange(width)[None, :] / height
    ground = HORIZON + 0.036
    depth = down - ground + 0.003 * (1.2 + _noise(random, (width, 1), (30, 1), 3))
    first = int((ground - 0.08) * height)
    for copse in random.uniform(0, width / height, round(7 * width / height)):
        for _ in range(random.integers(1, 6)):
            x, radius = copse + random.normal(0, 0.022), random.uniform(0.007, 0.019)
            crown = radius - np.hypot(across - x, (down[first:] - ground + 1.35 * radius) / 1.1)
            trunk = np.where(down[first:] > ground - radius, 0.002 - np.abs(across - x), -1)
            depth[first:] = np.maximum(depth[first:], np.maximum(crown, trunk))
    leaves = _noise(random, (width, height - first), (round(110 * width / height), 13), 2)
    depth[first:] += 0.0017 * leaves
    return depth * height * 0.8 + 0.5


def _afterglow(random: np.random.Generator, width: int, height: int, sun: float) -> Array:
    down, across = np.linspace(0, 1, height)[:, None], np.linspace(0, 1, width)[None, :]
    column = np.stack([np.interp(down, SKY_HEIGHTS, channel) for channel in SKY_COLOURS.T], axis=-1)
    # Blurring the gradient's corners avoids Mach bands, which could pass for bands in a flock.
    blur = np.exp(-(((down - down.T) / 0.06) ** 2))
    image = np.repeat((blur @ column[:, 0] / blur.sum(1, keepdims=True))[:, None], width, axis=1)

    from_sun = np.hypot((across - sun) * width / height / 2.2, down - HORIZON)
    _cover(image, (255, 226, 170), 0.55 * np.exp(-((from_sun / 0.26) ** 2)))
    _cover(image, (255, 244, 205), 0.8 * np.exp(-((from_sun / 0.07) ** 2)))
    cloud = np.clip(_noise(random, (width, height), (3, 22), 5), 0, None)
    _cover(image, (255, 214, 196), 0.13 * cloud * np.exp(-(((down - 0.45) / 0.25) ** 2)))
    _cover(image, (176, 120, 136), 0.2 * cloud * np.exp(-(((down - 0.8) / 0.09) ** 2)))
    return image


def paint_hills(random: np.random.Generator, width: int, height: int, sun: float) -> Array:
    """Dusk over bare hills, with the sunset `sun` of the way across."""
    image, down = _afterglow(random, width, height, sun), np.linspace(0, 1, height)[:, None]
    hills = HORIZON - 0.012 + 0.011 * _noise(random, (width, 1), (5, 1), 3)
    _cover(image, (142, 92, 108), 0.8 * np.clip((down - hills) * height, 0, 1))
    ridge = HORIZON + 0.012 + 0.007 * _noise(random, (width, 1), (7, 1), 4)
    _cover(image, (84, 56, 80), 0.9 * np.clip((down - ridge) * height, 0, 1))
    return image


def paint_dusk(width: int, height: int) -> Array:
    random = np.random.default_rng(7)
    image = paint_hills(random, width, height, 0.68)
    _cover(image, (22, 17, 32), _trees(random, width, height))
    return np.rint(image).astype(np.uint8)


def paint_haze(width: int, height: int, horizon: float) -> Array:
    """A strip of afterglow over far hills, `horizon` of the way down, and haze below it."""
    random, row = np.random.default_rng(7), round(horizon * height)
    sky = _afterglow(random, width, round(row / HORIZON) + 1, 0.84)[:row]
    # Darker overhead, where the title goes.
    _cover(sky, (44, 52, 104), 0.85 * (1 - np.linspace(0, 1, row)[:, None] ** 2) ** 1.5)
    down = np.linspace(0, 1, height)[:, None] - horizon
    image = np.concatenate([sky, np.repeat(sky[-1:], height - len(sky), axis=0)])
    for colour, rise, cells in ((206, 142, 132), 0.02, 5), (HAZE, 0.008, 9):
        _cover(
            image, colour, (down + rise + 0.35 * rise * _noise(random, (width, 1), (cells, 1), 4)) * height
        )
    _cover(image, DUSK_PALETTE[1], np.broadcast_to(1 - 1 / (1 + (down.clip(0) / 0.11) ** 2), (height, width)))
    return np.rint(image).astype(np.uint8)


def _skyline(random: np.random.Generator, image: Array, shore: int) -> None:
    height, width, _ = image.shape
    pixel = max(round(height / 720), 1)
    for tone, tallest in ((24, 25, 52), 0.075), ((11, 13, 28), 0.045):
        for left in random.integers(0, width, round(50 * width / height)):
            # The town keeps to the sides, out of the show's way.
            tall = tallest * random.uniform(0.25, 1) * (0.22 + 3.1 * (left / width - 0.5) ** 2)
            block = image[
                shore - round(tall * height) : shore,
                left : left + round(height * random.uniform(0.01, 0.028)),
            ]
            block[:] = tone
            panes = block[2 * pixel :: 3 * pixel, pixel : -pixel : 3 * pixel]
            lit = random.random(panes.shape[:2]) < 0.2
            panes[lit] = pixel * np.outer(random.uniform(0.25, 0.8, lit.sum()), (255, 200, 125))


def paint_night(width: int, height: int, horizon: float) -> Array:
    """Stars and a far town, mirrored in a lake that begins `horizon` of the way down."""
    random, shore = np.random.default_rng(11), round(horizon * height)
    down = np.linspace(0, 1, height)[:, None]
    image = np.full((height, width, 3), (3, 5, 14), np.float32)
    cloud = np.clip(_noise(random, (width, height), (3, 12), 5), -1, 2)
    _cover(image, (16, 22, 56), (down / horizon) ** 2 * (0.9 + 0.08 * cloud))
    _cover(image, (84, 52, 84), np.exp((down - horizon).clip(None, 0) / 0.075) * (0.6 + 0.07 * cloud))
    rows, columns = (random.integers(0, size, 500 * width // height) for size in (shore, width))
    image[rows, columns] += np.outer(random.random(len(rows)) ** 5 * (1 - rows / shore), (120, 125, 150))
    _skyline(random, image, shore)
    below = np.arange(height - shore)[:, None]
    ripples = _noise(random, (width, len(below)), (14, 45), 2)
    mirrored = np.clip(shore - 1 - 0.7 * below + (0.3 + 0.05 * below) * ripples, 0, shore - 1).astype(int)
    water = gaussian_filter(image[mirrored, np.arange(width)], (height / 600, height / 900, 0))
    image[shore:] = water * (0.62 + 0.05 * ripples[..., None]) * (1 - 0.3 * below[..., None] / len(below))
    return np.rint(image.clip(0, 255)).astype(np.uint8)


def audience(width: int, height: int) -> Array:
    """How much of each pixel heads and shoulders cover, from 0 to 255, in a strip for the picture's foot."""
    random = np.random.default_rng(5)
    up, across = np.arange(height // 7)[::-1, None] / height, np.arange(width) / height
    depth = np.broadcast_to(0.018 - up, (len(up), width)).copy()
    for x in np.arange(0, width / height, 0.031):
        x, size = x + random.normal(0, 0.008), random.uniform(0.0085, 0.012)
        crown = random.uniform(3.6, 6.0) * size
        head = size - np.hypot(across - x, (up - crown) / 1.2)
        neck = np.minimum(0.55 * size - np.abs(across - x), crown - up)
        body = 2.1 * size - ((across - x) ** 4 + (1.5 * (up - crown + 2.75 * size).clip(0)) ** 4) ** 0.25
        depth = np.maximum.reduce([depth, head, neck, body])
    return np.rint(255 * np.clip(0.6 * depth * height + 0.5, 0, 1)).astype(np.uint8)
