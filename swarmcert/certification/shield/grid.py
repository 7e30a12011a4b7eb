"""Who is near whom: agents sorted into cells, in time proportional to their number.

The cells wrap round, so a far outlier costs no memory. Agents with very long paths (an aircraft among
multirotors, or one that is escaping) have a second, coarser grid, so as not to widen everyone's search.
"""

from __future__ import annotations

import math

from swarmcert.certification.shield.paths import centre, extent
from swarmcert.certification.shield.records import Swarm, wish
from swarmcert.core.arrays import Array, Record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.vectors import Vector, length, minus, plus, scaled
from swarmcert.vehicles.motion import place, velocity

CELLS_PER_AGENT = 4
_INTENT = 0.6
_WIDE = 0.75  # a path is long if its ball is this many times the mean sight


@step(inline=False)
def leeway(agent: Record, limits: Record, path: Array, time_step: float) -> float:
    """How much further than its present path a plan of one step can take it."""
    if limits.steers:
        stride, circling = (limits.speed + limits.climb_rate) * time_step, limits.min_speed
        if limits.acceleration > 0:
            # Its braking may last a step longer, and swing round as it turns.
            stride, circling = (
                stride * (4 + limits.turn_rate * limits.speed / limits.acceleration),
                limits.speed,
            )
        return stride + (2 * circling / limits.turn_rate if limits.min_speed > 0 else 0.0)
    thrust = math.sqrt(limits.acceleration**2 + limits.climb_acceleration**2)
    braking = path[agent.last].start - limits.delay
    return time_step * (1.5 * length(velocity(agent)) + thrust * (time_step + braking / 2))


@step(inline=False)
def _cell(grid: Record, point: Vector) -> int:
    x, y, z = scaled(minus(point, place(grid)), 1 / grid.cell)
    i, j, k = int(x), int(y), int(z)
    if i >= grid.nx or j >= grid.ny or k >= grid.nz:
        i, j, k = i % grid.nx, j % grid.ny, k % grid.nz
    return grid.first + (k * grid.ny + j) * grid.nx + i


@step(inline=False)
def _lay_out(grid: Record, high: Vector, cell: float, first: int) -> int:
    """Choose the cells of a grid whose members lie between its place and `high`, and count them."""
    grid.cell, grid.first, grid.nx, grid.ny, grid.nz = cell, first, 1, 1, 1
    if grid.members == 0:
        return 1
    x, y, z = scaled(minus(high, place(grid)), 1 / cell)
    nx, ny, nz, most = int(x) + 1, int(y) + 1, int(z) + 1, CELLS_PER_AGENT * grid.members
    while float(nx) * ny * nz > most:
        longest = max(nx, ny, nz) * 3 // 4
        nx, ny, nz = min(nx, longest), min(ny, longest), min(nz, longest)
    grid.nx, grid.ny, grid.nz = nx, ny, nz
    return nx * ny * nz


@kernel(allocates=False)
def sort_into_cells(swarm: Swarm, wanted: Array) -> None:
    """Put a ball round each path, and list the agents cell by cell."""
    agents, paths, models, balls = swarm.agents, swarm.paths, swarm.models, swarm.balls
    grids, starts, near = swarm.grids, swarm.starts, swarm.near
    sight, known = 0.0, 0
    for i in range(len(agents)):
        if agents[i].known:
            sight, known = sight + models[agents[i].model].sight, known + 1
    sight /= max(known, 1)
    high = (-math.inf, -math.inf, -math.inf)
    for grid in grids:
        grid.x = grid.y = grid.z = math.inf
        grid.widest, grid.members = 0.0, 0
    for i in range(len(agents)):
        agent, path, limits = agents[i], paths[i], models[agents[i].model]
        if agent.known:
            middle = scaled(plus(place(path[limits.past]), centre(path[agent.last]), 1.0), 0.5)
            radius = extent(path, agent.last, middle) + limits.girth
            wide = int(radius > _WIDE * sight)
            ball = balls[i]
            ball.x, ball.y, ball.z = middle
            ball.radius, ball.grid = radius, wide
            grid = grids[wide]
            grid.x, grid.y, grid.z = min(grid.x, middle[0]), min(grid.y, middle[1]), min(grid.z, middle[2])
            grid.widest, grid.members = max(grid.widest, radius), grid.members + 1
            high = max(high[0], middle[0]), max(high[1], middle[1]), max(high[2], middle[2])
    cells = _lay_out(grids[0], high, 0.75 * sight, 0)
    cells += _lay_out(grids[1], high, max(grids[1].widest, sight), cells)
    for cell in range(cells + 2):
        starts[cell] = 0
    for i in range(len(agents)):
        if agents[i].known:
            balls[i].cell = _cell(grids[balls[i].grid], place(balls[i]))
            starts[balls[i].cell + 2] += 1
    for cell in range(cells):
        starts[cell + 2] += starts[cell + 1]
    for i in range(len(agents)):
        agent = agents[i]
        if agent.known:
            cell = balls[i].cell + 1
            one = near[starts[cell]]
            starts[cell] += 1
            (one.x, one.y, one.z), one.radius = place(balls[i]), balls[i].radius
            one.px, one.py, one.pz = place(agent)
            limits = models[agent.model]
            # Some of what it wants, so that others make way for an agent that they have brought to a stop.
            want = wish(agent, limits, swarm.rules[0], wanted, i)
            one.vx, one.vy, one.vz = plus(velocity(agent), minus(want, velocity(agent)), _INTENT)
            one.urge = min(agent.stall, 1.0) * length(want) if agent.stall > 0.02 else 0.0
            one.error, one.berth, one.agent = limits.error, min(agent.doubt, limits.sight / 2), i
            one.body, one.holds = limits.body, agent.holds


@step(inline=False)
def _span(offset: float, reach: float, cell: float, cells: int) -> tuple[int, int]:
    """The first of the cells along one axis that lie within `reach`, and their number."""
    low = max(math.floor((offset - reach) / cell), 0)
    count = min(math.floor((offset + reach) / cell) - low + 1, cells)
    return low if low < cells else low % cells, count


@step()
def gather(swarm: Swarm, middle: Vector, reach: float, sight: float, me: int) -> int:
    """List all but `me` whose balls come within `reach` of `middle`, or whose middles are within `sight`.

    Heights are squashed, so it looks further up and down where the separation is tall.
    """
    starts, near, found, count, squash = swarm.starts, swarm.near, swarm.found, 0, swarm.rules[0].squash
    for grid in swarm.grids:
        if grid.members == 0:
            continue
        furthest, offset = max(reach + grid.widest, sight), minus(middle, place(grid))
        x, across = _span(offset[0], furthest, grid.cell, grid.nx)
        y, rows = _span(offset[1], furthest, grid.cell, grid.ny)
        z, layers = _span(offset[2], furthest / squash, grid.cell, grid.nz)
        for k in range(z, z + layers):
            for j in range(y, y + rows):
                row = (k if k < grid.nz else k - grid.nz) * grid.ny + (j if j < grid.ny else j - grid.ny)
                low, high, first = x, x + across, grid.first + row * grid.nx
                while high > low:
                    for other in range(starts[first + low], starts[first + min(high, grid.nx)]):
                        one = near[other]
                        dx, dy, dz = one.x - middle[0], one.y - middle[1], (one.z - middle[2]) * squash
                        limit = max(reach + one.radius, sight)
                        # Written always and counted if near: a branch here would be mispredicted.
                        found[count] = other
                        count += (dx * dx + dy * dy + dz * dz <= limit * limit) & (other != me)
                    low, high = 0, high - grid.nx
    return count
