"""Obstacles in perspective, found by casting a ray through each pixel, so that any combination is exact.

A row of `parts` is a kind, a sign (-1 for the outside of the shape) and seven sizes. An obstacle is the
intersection of the parts from its entry in `starts` to the next one.
"""

import math

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import REORDERED, kernel, step
from swarmcert.render.raster.kernels import clipped

BALL, BOX, PLANE, TRIM = range(4)
"""A trim is a box that ends what has no end, for the picture's sake."""
SOLID, BUILDING, GROUND, CURTAIN = range(4)
"""Materials. A curtain, such as a fence, can be seen through."""
HAZE, EARTH, SUNLIGHT, SKYLIGHT, WINDOW, MESH = range(6)
"""The rows of a palette."""
TILE = 16

Vector = tuple[float, float, float]


@step(*REORDERED)
def _span(parts: Array, part: int, eye: Vector, ray: Vector) -> tuple[float, float]:
    """Where the ray enters and leaves a part's basic shape; the wrong way round if it misses."""
    enter, leave = -np.inf, np.inf
    if parts[part, 0] == BALL:
        a, b, c = 0.0, 0.0, -(parts[part, 8] ** 2)
        for axis in range(3):
            off, step = (
                (eye[axis] - parts[part, 2 + axis]) * parts[part, 5 + axis],
                ray[axis] * parts[part, 5 + axis],
            )
            a, b, c = a + step * step, b + off * step, c + off * off
        if b * b < a * c or (a == 0 and c > 0):
            return leave, enter
        root = math.sqrt(b * b - a * c)
        return ((-b - root) / a, (root - b) / a) if a > 0 else (enter, leave)
    if parts[part, 0] == PLANE:
        rate, room = 0.0, parts[part, 5]
        for axis in range(3):
            rate, room = rate + parts[part, 2 + axis] * ray[axis], room - parts[part, 2 + axis] * eye[axis]
        return (enter, room / rate) if rate >= 0 else (room / rate, leave)
    for axis in range(3):
        per = 1 / ray[axis]
        one, other = (parts[part, 2 + axis] - eye[axis]) * per, (parts[part, 5 + axis] - eye[axis]) * per
        enter, leave = max(enter, min(one, other)), min(leave, max(one, other))
    return enter, leave


@step(*REORDERED)
def _within_the_rest(
    parts: Array, first: int, end: int, part: int, eye: Vector, ray: Vector, depth: float
) -> bool:
    for other in range(first, end):
        if other != part:
            enter, leave = _span(parts, other, eye, ray)
            if (enter <= depth <= leave) != (parts[other, 1] > 0):
                return False
    return True


@step(*REORDERED)
def _crossing(parts: Array, first: int, end: int, eye: Vector, ray: Vector) -> tuple[float, int]:
    """The ray's first crossing of an obstacle's surface, and the part whose surface it is."""
    nearest, found = np.inf, -1
    for part in range(first, end):
        enter, leave = _span(parts, part, eye, ray)
        for side in range(2 if enter <= leave else 0):
            depth = leave if side else enter
            if 0 < depth < nearest and _within_the_rest(parts, first, end, part, eye, ray, depth):
                nearest, found = depth, part
    return nearest, found


@step(*REORDERED)
def _normal(parts: Array, part: int, at: Vector, ray: Vector) -> Vector:
    """On the side that the ray comes from."""
    x, y, z = parts[part, 2], parts[part, 3], parts[part, 4]
    if parts[part, 0] == BALL:
        x, y, z = (at[0] - x) * parts[part, 5], (at[1] - y) * parts[part, 6], (at[2] - z) * parts[part, 7]
    elif parts[part, 0] != PLANE:
        least, face = np.inf, 0
        for axis in range(3):
            gap = min(abs(at[axis] - parts[part, 2 + axis]), abs(at[axis] - parts[part, 5 + axis]))
            least, face = (gap, axis) if gap < least else (least, face)
        x, y, z = 1.0 * (face == 0), 1.0 * (face == 1), 1.0 * (face == 2)
    per = -math.copysign(1 / math.sqrt(x * x + y * y + z * z), x * ray[0] + y * ray[1] + z * ray[2])
    return x * per, y * per, z * per


@step(*REORDERED)
def _stripes(place: float, share: float, blur: float) -> float:
    """Stripes of width `share` about the whole numbers, as a pixel `blur` wide sees them."""
    cover = min(max((share / 2 - abs(place - math.floor(place + 0.5))) / blur + 0.5, 0.0), 1.0, share / blur)
    return cover + (share - cover) * min(max(2 * blur - 0.5, 0.0), 1.0)


@step(*REORDERED)
def _mixed(colour: Vector, palette: Array, row: int, share: float) -> Vector:
    red, green, blue = colour
    return (
        red + (palette[row, 0] - red) * share,
        green + (palette[row, 1] - green) * share,
        blue + (palette[row, 2] - blue) * share,
    )


@step(*REORDERED)
def _daylight(shadows: Array, x: float, y: float) -> float:
    if not (x >= 0 and y >= 0 and x < shadows.shape[1] - 1 and y < shadows.shape[0] - 1):
        return 1.0
    column, row = int(x), int(y)
    near = shadows[row, column] + (shadows[row, column + 1] - shadows[row, column]) * (x - column)
    far = shadows[row + 1, column] + (shadows[row + 1, column + 1] - shadows[row + 1, column]) * (x - column)
    return near + (far - near) * (y - row)


@step(*REORDERED)
def _surface(
    material: int, at: Vector, normal: Vector, blur: float, setting: Array, palette: Array, shadows: Array
) -> Vector:
    """Its colour. `blur` is a pixel's width there; `setting` is described in `cast`."""
    pitch, storey, floor, top = setting[1, 0], setting[1, 1], setting[3, 0], setting[3, 1]
    if material == GROUND:
        light = _daylight(
            shadows, (at[0] - setting[2, 0]) / setting[2, 2], (at[1] - setting[2, 1]) / setting[2, 2]
        )
        colour = (palette[EARTH, 0], palette[EARTH, 1], palette[EARTH, 2])
        lines = _stripes(at[0] / pitch, 0.02, blur / pitch) + _stripes(at[1] / pitch, 0.02, blur / pitch)
        red, green, blue = _mixed(colour, palette, SUNLIGHT, 0.2 * light * light + 0.09 * lines)
        return red * (0.4 + 0.6 * light), green * (0.42 + 0.58 * light), blue * (0.56 + 0.44 * light)
    tall = min(max((at[2] - floor) / (top - floor), 0.0), 1.0)
    open_sky = (
        0.5 + 0.3 * tall + 0.25 * normal[2] + 0.1 * (normal[0] * setting[0, 1] - normal[1] * setting[0, 0])
    )
    colour = (
        palette[SKYLIGHT, 0] * open_sky,
        palette[SKYLIGHT, 1] * open_sky,
        palette[SKYLIGHT, 2] * open_sky,
    )
    sun = max(normal[0] * setting[0, 0] + normal[1] * setting[0, 1] + normal[2] * setting[0, 2], 0.0)
    colour = _mixed(colour, palette, SUNLIGHT, sun * (0.35 + 0.55 * tall) * (1 - 0.55 * normal[2] ** 2))
    if material == BUILDING and normal[2] == 0:
        bay, level = (at[0] + at[1]) / (0.8 * storey), (at[2] - floor) / storey - 0.5
        pane = _stripes(bay, 0.55, blur / storey) * _stripes(level, 0.45, blur / storey)
        chance = (math.floor(bay + 0.5) * 7919 + 31) * (math.floor(level + 0.5) * 104729 + 17) % 101
        colour = _mixed(
            colour, palette, WINDOW if chance < 17 else EARTH, pane * (0.55 if chance < 17 else 0.4)
        )
    return colour


@kernel(flags=REORDERED)
def cast(
    first_strip: int,
    end_strip: int,
    image: Array,
    backdrop: Array,
    depths: Array,
    faces: Array,
    camera: Array,
    focal: float,
    parts: Array,
    starts: Array,
    materials: Array,
    extents: Array,
    setting: Array,
    palette: Array,
    shadows: Array,
    offsets: Array,
) -> None:
    """Paint obstacles over the backdrop, and fill `depths` with the distance ahead of the nearest solid.

    The rows of `camera` are the eye and the ray's steps right, down and forward. Those of `extents` are an
    obstacle, its least depth, and its left, top, right and bottom, nearest first. A strip is `TILE` rows.
    `setting` has the direction of the sun; the grid's pitch, a storey's height and the haze's depth; the
    corner and pitch of `shadows`; and the heights of the floor and the top.
    With one of `offsets`, `faces` is filled with what each pixel shows; with more, its edges are smoothed.
    """
    height, width = depths.shape
    eye = camera[0, 0], camera[0, 1], camera[0, 2]
    here, tiles = np.empty(len(extents), np.int64), (width + TILE - 1) // TILE
    for tile in range(first_strip * tiles, end_strip * tiles):
        top, left, count = tile // tiles * TILE, tile % tiles * TILE, 0
        for entry in range(len(extents)):
            across = extents[entry, 2] < left + TILE and extents[entry, 4] > left - 1
            if across and extents[entry, 3] < top + TILE and extents[entry, 5] > top - 1:
                here[count], count = entry, count + 1
        for row in range(top, min(top + TILE, height) if count else top):
            for column in range(left, min(left + TILE, width)):
                if len(offsets) > 1 and not _on_an_edge(faces, row, column):
                    continue
                behind = (
                    1.0 * backdrop[row, column, 0],
                    1.0 * backdrop[row, column, 1],
                    1.0 * backdrop[row, column, 2],
                )
                red = green = blue = 0.0
                for sample in range(len(offsets)):
                    u = (column + offsets[sample, 0] - (width - 1) / 2) / focal
                    v = (row + offsets[sample, 1] - (height - 1) / 2) / focal
                    ray = (
                        u * camera[1, 0] + v * camera[2, 0] + camera[3, 0] + 1e-12,
                        u * camera[1, 1] + v * camera[2, 1] + camera[3, 1] + 1e-12,
                        u * camera[1, 2] + v * camera[2, 2] + camera[3, 2] + 1e-12,
                    )
                    depth, part, material = np.inf, -1, SOLID
                    for place in range(count):
                        if extents[here[place], 1] > depth:
                            break
                        one = int(extents[here[place], 0])
                        if materials[one] != CURTAIN:
                            found, its = _crossing(parts, starts[one], starts[one + 1], eye, ray)
                            if found < depth:
                                depth, part, material = found, its, materials[one]
                    colour, face = behind, 0
                    if part >= 0:
                        at = eye[0] + depth * ray[0], eye[1] + depth * ray[1], eye[2] + depth * ray[2]
                        normal = _normal(parts, part, at, ray)
                        slant = abs(normal[0] * ray[0] + normal[1] * ray[1] + normal[2] * ray[2])
                        blur = depth / focal / max(slant, 0.02)
                        colour = _surface(material, at, normal, blur, setting, palette, shadows)
                        far = (depth / setting[1, 2]) ** 2
                        colour = _mixed(colour, palette, HAZE, far / (1 + far))
                        face = 4 + 4 * part + (abs(normal[0]) == 1) + 2 * (abs(normal[2]) == 1)
                    for place in range(count):
                        one = int(extents[here[place], 0])
                        if materials[one] == CURTAIN:
                            veil = _curtain(
                                parts, starts[one], starts[one + 1], eye, ray, depth, focal, setting
                            )
                            colour = _mixed(colour, palette, MESH, veil)
                    red, green, blue = red + colour[0], green + colour[1], blue + colour[2]
                    if len(offsets) == 1:
                        depths[row, column], faces[row, column] = depth, face
                for channel, total in enumerate((red, green, blue)):
                    image[row, column, channel] = min(total / len(offsets) + 0.5, 255.0)


@step(*REORDERED)
def _on_an_edge(faces: Array, row: int, column: int) -> bool:
    face, last_row, last = faces[row, column], faces.shape[0] - 1, faces.shape[1] - 1
    beside = faces[row, max(column - 1, 0)] != face or faces[row, min(column + 1, last)] != face
    return beside or faces[max(row - 1, 0), column] != face or faces[min(row + 1, last_row), column] != face


@step(*REORDERED)
def _curtain(
    parts: Array, first: int, end: int, eye: Vector, ray: Vector, before: float, focal: float, setting: Array
) -> float:
    """The opacity of a net on its surface, up to the depth `before`."""
    veil = 0.0
    for part in range(first, end):
        enter, leave = _span(parts, part, eye, ray) if parts[part, 0] != TRIM else (0.0, 0.0)
        for side in range(2 if enter <= leave else 0):
            depth = leave if side else enter
            if 0 < depth < 0.9999 * before and _within_the_rest(parts, first, end, part, eye, ray, depth):
                at = eye[0] + depth * ray[0], eye[1] + depth * ray[1], eye[2] + depth * ray[2]
                veil += _net(at, _normal(parts, part, at, ray), ray, depth, focal, setting)
    return min(veil, 1.0)


@step(*REORDERED)
def _net(at: Vector, normal: Vector, ray: Vector, depth: float, focal: float, setting: Array) -> float:
    """It thins close to the eye, upward, and where it lies flat."""
    pitch, floor, top = setting[1, 0], setting[3, 0], setting[3, 1]
    pixel, net = depth / focal / pitch, 0.0
    blur = pixel / max(abs(normal[0] * ray[0] + normal[1] * ray[1] + normal[2] * ray[2]), 0.1)
    for axis in range(3):
        if abs(normal[axis]) < 0.71:
            net = max(net, _stripes(at[axis] / pitch, 1.2 * pixel, pixel if axis == 2 else blur))
    low, far = 1 - min(max((at[2] - floor) / (top - floor), 0.0), 1.0), (depth / setting[1, 2]) ** 2
    return (
        (0.1 * low**3 + 0.3 * net * (0.3 + 0.7 * low))
        * (1 - 0.8 * normal[2] ** 2)
        * min(40 * far, 1.0)
        / (1 + far)
    )


@kernel(flags=REORDERED)
def darken(
    shadows: Array, corner: Array, pitch: float, toward: Array, parts: Array, starts: Array, extents: Array
) -> None:
    """Set to 0 the points of a level grid from which an obstacle hides the direction `toward`."""
    ray = toward[0] + 1e-12, toward[1] + 1e-12, toward[2]
    for entry in range(len(extents)):
        one = int(extents[entry, 0])
        first_row, end_row = clipped(extents[entry, 3], extents[entry, 5], shadows.shape[0])
        first, end = clipped(extents[entry, 2], extents[entry, 4], shadows.shape[1])
        for row in range(first_row, end_row):
            for column in range(first, end):
                point = corner[0] + pitch * column, corner[1] + pitch * row, corner[2]
                if _crossing(parts, starts[one], starts[one + 1], point, ray)[1] >= 0:
                    shadows[row, column] = 0
