"""Obstacles in perspective, found by casting a ray through each pixel, so that any combination is exact.

A ray leaves the eye with one unit of its length along the camera's axis, so that the multiple of it at which
it meets a surface is that surface's depth.
"""

import math
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array, Record, record
from swarmcert.core.compiling import REORDERED, kernel, step
from swarmcert.proofs.obstacles import BALL, PLANE
from swarmcert.render.raster.kernels import clipped

TRIM = -1.0
"""One more kind of part: a box that ends what has no end, for the picture's sake."""
SOLID, BUILDING, GROUND, CURTAIN = range(4)
"""Materials. A curtain, such as a fence, can be seen through."""
HAZE, EARTH, SUNLIGHT, SKYLIGHT, WINDOW, MESH = range(6)
"""The rows of a palette."""
TILE = 16
EXTENT = record("nearest left top right bottom", "obstacle")
"""An obstacle's least depth, and the pixels that it may cover."""
_BLACK = 0.0, 0.0, 0.0
_WITHIN_A_PIXEL = (-0.125, -0.375), (0.375, -0.125), (0.125, 0.375), (-0.375, 0.125)

Vector = tuple[float, float, float]


class Shapes(NamedTuple):
    parts: Array
    """Records of the proofs' `PART`. An obstacle is the intersection of its own."""
    starts: Array
    """Each obstacle's first part, and then the count of all."""
    materials: Array


class Picture(NamedTuple):
    image: Array
    backdrop: Array
    depths: Array
    """Of the nearest solid in each pixel."""
    faces: Array
    """A number for the face that each pixel shows."""


class Camera(NamedTuple):
    eye: Vector
    corner: Vector
    """The ray through the first pixel."""
    right: Vector
    down: Vector
    """What one pixel adds to a ray."""
    focal: float


class Shadows(NamedTuple):
    daylight: Array
    """From 0 to 1, on a level grid."""
    corner: Vector
    pitch: float


class Look(NamedTuple):
    palette: Array
    sun: Vector
    shadows: Shadows
    pitch: float
    """Of the lines on the ground and on curtains."""
    storey: float
    haze: float
    """The depth at which half of a colour is haze."""
    floor: float
    top: float


@step(*REORDERED)
def _dot(one: Vector, other: Vector) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@step(*REORDERED)
def _along(start: Vector, way: Vector, times: float) -> Vector:
    return start[0] + times * way[0], start[1] + times * way[1], start[2] + times * way[2]


@step(*REORDERED)
def _from_centre(ball: Record, at: Vector) -> Vector:
    return (at[0] - ball.x) * ball.use_x, (at[1] - ball.y) * ball.use_y, (at[2] - ball.z) * ball.use_z


@step(*REORDERED)
def _span(part: Record, eye: Vector, ray: Vector) -> tuple[float, float]:
    """Where the ray enters and leaves a part's basic shape; the wrong way round if it misses."""
    enter, leave, point = -np.inf, np.inf, (part.x, part.y, part.z)
    if part.kind == BALL:
        off, way = _from_centre(part, eye), (ray[0] * part.use_x, ray[1] * part.use_y, ray[2] * part.use_z)
        a, b, c = _dot(way, way), _dot(off, way), _dot(off, off) - part.offset**2
        if b * b < a * c or (a == 0 and c > 0):
            return leave, enter
        root = math.sqrt(b * b - a * c)
        return ((-b - root) / a, (root - b) / a) if a > 0 else (enter, leave)
    if part.kind == PLANE:
        rate, room = _dot(point, ray), part.offset - _dot(point, eye)
        return (enter, room / rate) if rate >= 0 else (room / rate, leave)
    upper = part.upper_x, part.upper_y, part.upper_z
    for axis in range(3):
        per = 1 / ray[axis]
        one, other = (point[axis] - eye[axis]) * per, (upper[axis] - eye[axis]) * per
        enter, leave = max(enter, min(one, other)), min(leave, max(one, other))
    return enter, leave


@step(*REORDERED)
def _within_the_rest(
    shapes: Shapes, obstacle: int, part: int, eye: Vector, ray: Vector, depth: float
) -> bool:
    for other in range(shapes.starts[obstacle], shapes.starts[obstacle + 1]):
        if other != part:
            enter, leave = _span(shapes.parts[other], eye, ray)
            if (enter <= depth <= leave) != (shapes.parts[other].sign > 0):
                return False
    return True


@step(*REORDERED)
def _crossing(shapes: Shapes, obstacle: int, eye: Vector, ray: Vector) -> tuple[float, int]:
    """The first crossing of an obstacle's surface, and the part that it is on, or -1."""
    nearest, found = np.inf, -1
    for part in range(shapes.starts[obstacle], shapes.starts[obstacle + 1]):
        enter, leave = _span(shapes.parts[part], eye, ray)
        for side in range(2 if enter <= leave else 0):
            depth = leave if side else enter
            if 0 < depth < nearest and _within_the_rest(shapes, obstacle, part, eye, ray, depth):
                nearest, found = depth, part
    return nearest, found


@step(*REORDERED)
def _normal(part: Record, at: Vector, ray: Vector) -> Vector:
    """On the side that the ray comes from."""
    outward = _from_centre(part, at) if part.kind == BALL else (part.x, part.y, part.z)
    if part.kind != BALL and part.kind != PLANE:
        least, face, upper = np.inf, 0, (part.upper_x, part.upper_y, part.upper_z)
        for axis in range(3):
            gap = min(abs(at[axis] - outward[axis]), abs(at[axis] - upper[axis]))
            least, face = (gap, axis) if gap < least else (least, face)
        outward = 1.0 * (face == 0), 1.0 * (face == 1), 1.0 * (face == 2)
    length = math.sqrt(_dot(outward, outward))
    return _along((0.0, 0.0, 0.0), outward, -math.copysign(1 / length, _dot(outward, ray)))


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
def _daylight(shadows: Shadows, at: Vector) -> float:
    grid = shadows.daylight
    x, y = (at[0] - shadows.corner[0]) / shadows.pitch, (at[1] - shadows.corner[1]) / shadows.pitch
    if not (x >= 0 and y >= 0 and x < grid.shape[1] - 1 and y < grid.shape[0] - 1):
        return 1.0
    column, row = int(x), int(y)
    near = grid[row, column] + (grid[row, column + 1] - grid[row, column]) * (x - column)
    far = grid[row + 1, column] + (grid[row + 1, column + 1] - grid[row + 1, column]) * (x - column)
    return near + (far - near) * (y - row)


@step(*REORDERED)
def _tallness(at: Vector, look: Look) -> float:
    return min(max((at[2] - look.floor) / (look.top - look.floor), 0.0), 1.0)


@step(*REORDERED)
def _ground(at: Vector, blur: float, look: Look) -> Vector:
    """Its colour. `blur` is a pixel's width there."""
    light, pitch = _daylight(look.shadows, at), look.pitch
    earth = _mixed(_BLACK, look.palette, EARTH, 1.0)
    lines = _stripes(at[0] / pitch, 0.02, blur / pitch) + _stripes(at[1] / pitch, 0.02, blur / pitch)
    red, green, blue = _mixed(earth, look.palette, SUNLIGHT, 0.2 * light * light + 0.09 * lines)
    return red * (0.4 + 0.6 * light), green * (0.42 + 0.58 * light), blue * (0.56 + 0.44 * light)


@step(*REORDERED)
def _solid(material: int, at: Vector, normal: Vector, blur: float, look: Look) -> Vector:
    """Its colour, in the light of the sky and the sun. A building's walls have windows, some of them lit."""
    tall, sun, storey = _tallness(at, look), look.sun, look.storey
    open_sky = 0.5 + 0.3 * tall + 0.25 * normal[2] + 0.1 * (normal[0] * sun[1] - normal[1] * sun[0])
    sunlit = max(_dot(normal, sun), 0.0) * (0.35 + 0.55 * tall) * (1 - 0.55 * normal[2] ** 2)
    colour = _mixed(_mixed(_BLACK, look.palette, SKYLIGHT, open_sky), look.palette, SUNLIGHT, sunlit)
    if material != BUILDING or normal[2] != 0:
        return colour
    bay, level = (at[0] + at[1]) / (0.8 * storey), (at[2] - look.floor) / storey - 0.5
    pane = _stripes(bay, 0.55, blur / storey) * _stripes(level, 0.45, blur / storey)
    lit = (math.floor(bay + 0.5) * 7919 + 31) * (math.floor(level + 0.5) * 104729 + 17) % 101 < 17
    return _mixed(colour, look.palette, WINDOW if lit else EARTH, pane * (0.55 if lit else 0.4))


@step(*REORDERED)
def _net(part: Record, camera: Camera, ray: Vector, depth: float, look: Look) -> float:
    """The opacity of a curtain. It thins close to the eye, upward, and where it lies flat."""
    at, pixel, net = _along(camera.eye, ray, depth), depth / camera.focal / look.pitch, 0.0
    normal = _normal(part, at, ray)
    blur = pixel / max(abs(_dot(normal, ray)), 0.1)
    for axis in range(3):
        if abs(normal[axis]) < 0.71:
            net = max(net, _stripes(at[axis] / look.pitch, 1.2 * pixel, pixel if axis == 2 else blur))
    low, far = 1 - _tallness(at, look), (depth / look.haze) ** 2
    opacity = 0.1 * low**3 + 0.3 * net * (0.3 + 0.7 * low)
    return opacity * (1 - 0.8 * normal[2] ** 2) * min(40 * far, 1.0) / (1 + far)


@step(*REORDERED)
def _first_solid(shapes: Shapes, extents: Array, eye: Vector, ray: Vector) -> tuple[float, int, int]:
    """Its depth, part and material. The part is -1 if the ray meets none."""
    depth, part, material = np.inf, -1, SOLID
    for entry in range(len(extents)):
        if extents[entry].nearest > depth:
            break
        obstacle = extents[entry].obstacle
        if shapes.materials[obstacle] != CURTAIN:
            found, its = _crossing(shapes, obstacle, eye, ray)
            if found < depth:
                depth, part, material = found, its, shapes.materials[obstacle]
    return depth, part, material


@step(*REORDERED)
def _veil(shapes: Shapes, obstacle: int, camera: Camera, ray: Vector, before: float, look: Look) -> float:
    """The opacity of all the folds of one curtain that lie `before` a depth."""
    veil, eye = 0.0, camera.eye
    for part in range(shapes.starts[obstacle], shapes.starts[obstacle + 1]):
        enter, leave = _span(shapes.parts[part], eye, ray) if shapes.parts[part].kind != TRIM else (0.0, 0.0)
        for side in range(2 if enter <= leave else 0):
            depth = leave if side else enter
            if 0 < depth < 0.9999 * before and _within_the_rest(shapes, obstacle, part, eye, ray, depth):
                veil += _net(shapes.parts[part], camera, ray, depth, look)
    return min(veil, 1.0)


@step(*REORDERED)
def _trace(
    x: float, y: float, colour: Vector, camera: Camera, shapes: Shapes, extents: Array, look: Look
) -> tuple[Vector, float, int]:
    """What shows at a place in the picture, over `colour`; its depth; and a number for its face, or 0."""
    ray = _along(_along(camera.corner, camera.right, x), camera.down, y)
    depth, part, material = _first_solid(shapes, extents, camera.eye, ray)
    face = 0
    if part >= 0:
        at = _along(camera.eye, ray, depth)
        normal = _normal(shapes.parts[part], at, ray)
        blur, far = depth / camera.focal / max(abs(_dot(normal, ray)), 0.02), (depth / look.haze) ** 2
        colour = _ground(at, blur, look) if material == GROUND else _solid(material, at, normal, blur, look)
        colour = _mixed(colour, look.palette, HAZE, far / (1 + far))
        face = 4 + 4 * part + (abs(normal[0]) == 1) + 2 * (abs(normal[2]) == 1)
    for entry in range(len(extents)):
        obstacle = extents[entry].obstacle
        if shapes.materials[obstacle] == CURTAIN:
            colour = _mixed(colour, look.palette, MESH, _veil(shapes, obstacle, camera, ray, depth, look))
    return colour, depth, face


@step()
def _on_tile(extents: Array, top: int, left: int, room: Array) -> int:
    """Copy the extents that touch a tile into `room`, in their order, and count them."""
    count = 0
    for entry in range(len(extents)):
        one = extents[entry]
        if one.left < left + TILE and one.right > left - 1 and one.top < top + TILE and one.bottom > top - 1:
            room[count], count = one, count + 1
    return count


@step()
def _on_an_edge(faces: Array, row: int, column: int) -> bool:
    face, last_row, last = faces[row, column], faces.shape[0] - 1, faces.shape[1] - 1
    beside = faces[row, max(column - 1, 0)] != face or faces[row, min(column + 1, last)] != face
    return beside or faces[max(row - 1, 0), column] != face or faces[min(row + 1, last_row), column] != face


@step(*REORDERED)
def _paint(
    picture: Picture,
    row: int,
    column: int,
    camera: Camera,
    shapes: Shapes,
    extents: Array,
    look: Look,
    smooth: bool,
) -> None:
    pixel = picture.backdrop[row, column]
    behind = 1.0 * pixel[0], 1.0 * pixel[1], 1.0 * pixel[2]
    if not smooth:
        colour, depth, face = _trace(1.0 * column, 1.0 * row, behind, camera, shapes, extents, look)
        picture.depths[row, column], picture.faces[row, column] = depth, face
    else:
        colour = _BLACK
        for right, down in _WITHIN_A_PIXEL:
            sample = _trace(column + right, row + down, behind, camera, shapes, extents, look)[0]
            colour = _along(colour, sample, 1 / len(_WITHIN_A_PIXEL))
    for channel in range(3):
        picture.image[row, column, channel] = min(colour[channel] + 0.5, 255.0)


@kernel(flags=REORDERED)
def cast(
    first: int,
    end: int,
    picture: Picture,
    camera: Camera,
    shapes: Shapes,
    extents: Array,
    look: Look,
    smooth: bool,
) -> None:
    """Paint the strips of `TILE` rows from `first` to `end`. `extents` are the `EXTENT`s, nearest first.

    A first pass casts one ray a pixel. A second, to `smooth`, casts four more wherever two faces meet.
    """
    (height, width), room = picture.depths.shape, np.empty_like(extents)
    for top in range(first * TILE, end * TILE, TILE):
        for left in range(0, width, TILE):
            here = room[: _on_tile(extents, top, left, room)]
            for row in range(top, min(top + TILE, height) if len(here) else top):
                for column in range(left, min(left + TILE, width)):
                    if not smooth or _on_an_edge(picture.faces, row, column):
                        _paint(picture, row, column, camera, shapes, here, look, smooth)


@kernel(flags=REORDERED)
def darken(shadows: Shadows, toward: Array, shapes: Shapes, extents: Array) -> None:
    """Put out the daylight wherever an obstacle hides the direction `toward`."""
    ray, (x, y, z) = (toward[0] + 1e-12, toward[1] + 1e-12, toward[2]), shadows.corner
    for extent in extents:
        first_row, end_row = clipped(extent.top, extent.bottom, shadows.daylight.shape[0])
        first, end = clipped(extent.left, extent.right, shadows.daylight.shape[1])
        for row in range(first_row, end_row):
            for column in range(first, end):
                point = x + shadows.pitch * column, y + shadows.pitch * row, z
                if _crossing(shapes, extent.obstacle, point, ray)[1] >= 0:
                    shadows.daylight[row, column] = 0
