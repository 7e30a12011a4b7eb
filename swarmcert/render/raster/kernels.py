"""Anti-aliased drawing into arrays. Pixel (row, column) is centred on x = column, y = row.

A crowd is summed into a float layer of optical depth, then shaded once, so its cost is one splat per agent.
Lines and markers take their coverage from a signed distance. All kernels skip NaN and clip to the image.
"""

import math

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel

DISC, ARROW, RING, CROSS, ROTORS, BURST = range(6)
STRETCH = 128


@kernel
def splat(layer: Array, x: float, y: float, weight: float) -> None:
    if x >= 0 and y >= 0 and x < layer.shape[1] - 1 and y < layer.shape[0] - 1:
        # Unsigned indices and single precision spare a check and two conversions at each pixel.
        column, row, one = np.uint64(np.int32(x)), np.uint64(np.int32(y)), np.uint64(1)
        right, below = np.float32(x) - np.float32(np.int32(x)), np.float32(y) - np.float32(np.int32(y))
        below *= np.float32(weight)
        above = np.float32(weight) - below
        layer[row, column] += above - right * above
        layer[row, column + one] += right * above
        layer[row + one, column] += below - right * below
        layer[row + one, column + one] += right * below


@kernel
def splat_plan(layer: Array, position: Array, origin: Array, axes: Array, weight: float) -> None:
    """Add agents seen from above, at the pixels `(position[:, :2] - origin) @ axes`."""
    (xx, xy), (yx, yy), (left, top) = axes[0], axes[1], origin
    for agent in range(len(position)):
        x, y = position[agent, 0] - left, position[agent, 1] - top
        splat(layer, x * xx + y * yx, x * xy + y * yy, weight)


@kernel
def splat_each(layer: Array, points: Array, weights: Array) -> None:
    for index in range(len(points)):
        splat(layer, points[index, 0], points[index, 1], weights[index])


@kernel
def rows_on(layer: Array, position: Array, origin: Array, axes: Array) -> Array:
    """The agents that `splat_plan` would put on the layer or just off it."""
    rows, count = np.empty(len(position), np.int64), 0
    for agent in range(len(position)):
        x, y = position[agent, 0] - origin[0], position[agent, 1] - origin[1]
        across, down = x * axes[0, 0] + y * axes[1, 0], x * axes[0, 1] + y * axes[1, 1]
        rows[count] = agent
        count += (across > -9) & (across < layer.shape[1] + 9) & (down > -9) & (down < layer.shape[0] + 9)
    return rows[:count]


@kernel
def blend(image: Array, row: int, column: int, colour: tuple[int, int, int], alpha: float) -> None:
    weight = int(alpha * 256)
    red, green, blue = int(image[row, column, 0]), int(image[row, column, 1]), int(image[row, column, 2])
    image[row, column, 0] = red + ((colour[0] - red) * weight >> 8)
    image[row, column, 1] = green + ((colour[1] - green) * weight >> 8)
    image[row, column, 2] = blue + ((colour[2] - blue) * weight >> 8)


@kernel
def shade(image: Array, layer: Array, bits: Array, colour: tuple[int, int, int]) -> None:
    """Cover the image with opacity about 1 - exp(-layer), and clear the layer. Both are flattened.

    Stretches of the layer that hold something, by its `bits`, are shaded without a branch, so that the loop
    is vectorised.
    """
    one, half, third = np.float32(1), np.float32(0.5), np.float32(0.3)
    red, green, blue = np.float32(colour[0]), np.float32(colour[1]), np.float32(colour[2])
    for first in range(0, len(layer), STRETCH):
        start, count = np.uint64(first), np.uint64(min(STRETCH, len(layer) - first))
        held = np.uint32(0)
        for index in range(count):
            held = np.uint32(held | bits[start + index])
        for index in range(count if held else np.uint64(0)):
            depth, at = layer[start + index], np.uint64(3) * (start + index)
            layer[start + index] = 0
            clear = one / (one + depth * (one + depth * (half + third * depth)))
            for offset, tint in ((np.uint64(0), red), (np.uint64(1), green), (np.uint64(2), blue)):
                image[at + offset] = np.uint8(tint + (np.float32(image[at + offset]) - tint) * clear + half)


@kernel
def stencil(
    image: Array, mask: Array, left: int, top: int, colour: tuple[int, int, int], alpha: float
) -> None:
    for row in range(max(0, -top), min(mask.shape[0], image.shape[0] - top)):
        for column in range(max(0, -left), min(mask.shape[1], image.shape[1] - left)):
            if mask[row, column]:
                blend(image, row + top, column + left, colour, mask[row, column] * alpha / 255)


@kernel
def clipped(low: float, high: float, count: int) -> tuple[int, int]:
    """The range of pixels from `low` to `high`. Clamped as floats: far points and NaN fit no integer."""
    if not low <= high:
        return 0, 0
    return math.ceil(min(max(low, 0.0), count)), math.floor(max(min(high, count - 1.0), -1.0)) + 1


@kernel
def stroke(image: Array, points: Array, alpha: Array, width: float, colour: tuple[int, int, int]) -> None:
    """Polylines, broken at NaN rows. Ends are cut square, so that translucent joints are covered once."""
    pad = width / 2 + 0.5
    for index in range(len(points) - 1):
        x0, y0, x1, y1 = points[index, 0], points[index, 1], points[index + 1, 0], points[index + 1, 1]
        length = math.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2)
        if not (length > 0 and alpha[index + 1] > 0):
            continue
        dx, dy = (x1 - x0) / length, (y1 - y0) / length
        first_row, end_row = clipped(min(y0, y1) - pad, max(y0, y1) + pad, image.shape[0])
        first, end = clipped(min(x0, x1) - pad, max(x0, x1) + pad, image.shape[1])
        for row in range(first_row, end_row):
            for column in range(first, end):
                along = (column - x0) * dx + (row - y0) * dy
                cover = pad - abs((column - x0) * dy - (row - y0) * dx)
                if cover > 0 and along >= 0 and along < length:
                    blend(image, row, column, colour, min(cover, 1.0) * alpha[index + 1])


@kernel
def fill(image: Array, flips: Array, points: Array, colour: tuple[int, int, int], alpha: float) -> None:
    """The inside of closed polylines by the even-odd rule, which leaves holes open. `flips` is blank."""
    height, width = image.shape[0], image.shape[1]
    top, bottom = height, 0
    for index in range(len(points) - 1):
        x0, y0, x1, y1 = points[index, 0], points[index, 1], points[index + 1, 0], points[index + 1, 1]
        if not abs(y1 - y0) > 0:
            continue
        first_row, end_row = clipped(min(y0, y1), max(y0, y1), height)
        top, bottom = min(top, first_row), max(bottom, end_row)
        for row in range(first_row, end_row):
            if (y0 <= row) != (y1 <= row):
                crossing = x0 + (row - y0) * (x1 - x0) / (y1 - y0)
                column = clipped(crossing, crossing, width)[0]
                flips[row, column] = not flips[row, column]
    for row in range(top, bottom):
        inside = False
        for column in range(width):
            inside = inside != flips[row, column]
            if inside:
                blend(image, row, column, colour, alpha)


@kernel
def _distance(shape: int, ahead: float, aside: float, radius: float) -> float:
    """Signed distance to a marker's edge; `aside` is not negative."""
    if shape == ARROW:
        notch = -0.37 * aside - 0.929 * (ahead + 0.5 * radius)
        return max(0.33 * (ahead - radius) + 0.944 * aside, notch)
    centre = math.sqrt(ahead * ahead + aside * aside)
    if shape == RING:
        return abs(centre - radius) - 0.6
    if shape == ROTORS:
        along, across = 0.707 * (abs(ahead) + aside), 0.707 * abs(abs(ahead) - aside)
        hub = math.sqrt((along - 0.68 * radius) ** 2 + across * across)
        arm = max(across - 0.06 * radius, along - 0.68 * radius)
        return min(min(abs(hub - 0.33 * radius) - 0.06 * radius, arm), centre - 0.25 * radius)
    if shape == BURST:
        upright = abs(ahead) * aside / (0.06 * radius + 0.8 * centre) + 0.2 * (centre - radius)
        slanted = abs(ahead * ahead - aside * aside) / (0.12 * radius + 1.6 * centre) + 0.2 * centre
        return min(upright, slanted - 0.14 * radius)
    if shape == CROSS:
        return max(0.707 * abs(abs(ahead) - aside) - 0.2 * radius, centre - radius)
    return centre - radius


@kernel
def stamp(
    image: Array,
    points: Array,
    looks: Array,
    shape: int,
    grow: float,
    squash: float,
    colour: tuple[int, int, int],
) -> None:
    """A marker at each point, thickened by `grow` pixels.

    The rows of `looks` are the radius, the anticlockwise turns before and after squashing, and the opacity.
    """
    for index in range(len(points)):
        x, y, radius, angle = points[index, 0], points[index, 1], looks[0, index], looks[1, index]
        pad = 1.07 * radius + 3 * grow + 1.2
        if not (x > -pad and y > -pad and x < image.shape[1] + pad and y < image.shape[0] + pad):
            continue
        # An agent whose heading is unknown must not seem to point anywhere.
        known = not math.isnan(angle)
        cos, sin = (math.cos(angle), math.sin(angle)) if known else (1.0, 0.0)
        form, size = (DISC, radius / 2) if shape == ARROW and not known else (shape, radius)
        level, lean = math.cos(looks[2, index]), math.sin(looks[2, index])
        first_row, end_row = clipped(y - pad, y + pad, image.shape[0])
        first, end = clipped(x - pad, x + pad, image.shape[1])
        for row in range(first_row, end_row):
            for column in range(first, end):
                right = (column - x) * level + (y - row) * lean
                up = ((y - row) * level - (column - x) * lean) / squash
                cover = (
                    0.5 + grow - _distance(form, right * cos + up * sin, abs(right * sin - up * cos), size)
                )
                if cover > 0:
                    blend(image, row, column, colour, min(cover, 1.0) * looks[3, index])


@kernel
def glow(image: Array, points: Array, colours: Array, radius: Array, stretch: float) -> None:
    """Lights, whose halos add up as on film. `colours` run from 0 to 1, and beyond for a white core."""
    for index in range(len(points)):
        x, y, wide = points[index, 0], points[index, 1], 4 * radius[index]
        first_row, end_row = clipped(y - wide * stretch, y + wide * stretch, image.shape[0])
        first, end = clipped(x - wide, x + wide, image.shape[1])
        for row in range(first_row, end_row):
            for column in range(first, end):
                square = ((column - x) ** 2 + ((row - y) / stretch) ** 2) / radius[index] ** 2
                light = max(1 - square / 16, 0.0) / (1 + square) ** 2
                for channel in range(3):
                    was = float(image[row, column, channel])
                    image[row, column, channel] = (
                        was + (255 - was) * min(light * colours[index, channel], 1.0) + 0.5
                    )
