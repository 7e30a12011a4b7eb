"""The escape proof of docs/proofs.md for one agent and all of its plans, with nothing done for speed."""

import numpy as np

ANGLES = np.linspace(0, 2 * np.pi, 128, endpoint=False)
PIECES = 32


def tube(game, agent, plans, times):
    """Offsets (plans, times, 3), and how far the true path may be from their chords, across and upward."""
    evader, delay = game.evader, min(game.evader.delay, game.horizon)
    start = np.array(evader.nearest_possible(agent))
    start[:3], start[3] = 0, np.nan_to_num(start[3])
    held = evader.advance(start, evader.steady(start), np.minimum(times, delay)) if delay else start[None]
    flown = evader.fly(held[-1], plans[:, None], np.maximum(times - delay, 0))
    path = np.where((times < delay)[:, None], held, flown)[..., :3]

    doubt, sag = evader.doubt(agent, None, delay, times), np.diff(times).max() ** 2 / 8
    across = doubt.across + game.gust * times + sag * evader.bend
    across = across + doubt.twist * np.hypot(path[..., 0], path[..., 1])
    upward = doubt.upward + game.gust * times + sag * np.nan_to_num(evader.climb_limits[1], posinf=0)
    # A jump of the velocity thickens both ends of the interval in which it falls.
    switch, interval = np.minimum(plans[:, 3], times[-1] - delay), times[-1] - times[-2]
    before = evader.advance(held[-1], plans[:, :3], switch)
    jump = np.hypot(*(evader.advance(before, plans[:, 4:], 0.0) - before)[:, 4:6].T)
    whole, share = np.divmod(switch / interval, 1)
    ends = np.abs(np.arange(len(times)) - np.argmax(times >= delay) - whole[:, None] - 0.5) < 1
    return path, across + ends * (jump * interval * share * (1 - share))[:, None], upward


def level_shares(game, pursuer, height, upward, times):
    """From and until which share of each interval neither "above" nor "below" keeps the two apart."""
    early, late = np.zeros(height[:, 1:].shape), np.ones(height[:, 1:].shape)
    for side in (1, -1) if game.capture_height else ():
        reach = game.pursuer.rise(pursuer, times, side) + game.pursuer.position_error + game.gust * times
        gap = side * height - upward - reach - game.capture_height
        first, last = gap[:, :-1], gap[:, 1:]
        crossing = first / np.where(first == last, 1, first - last)
        early = np.maximum(early, np.where(first > 0, np.where(last > 0, 2, crossing), 0))
        late = np.minimum(late, np.where((first <= 0) & (last > 0), crossing, 1))
    return early, late


def from_pursuer(game, agent, pursuer, path, across, upward, times):
    offset, model = agent[:3] + path - pursuer[:3], game.pursuer
    facing = pursuer[3] if model.steers_by_pose else np.arctan2(pursuer[5], pursuer[4])
    angles = ANGLES + np.nan_to_num(facing)
    reach = model.support(pursuer, times[:, None], angles) + model.position_error + game.gust * times[:, None]
    leads = offset[..., :1] * np.cos(angles) + offset[..., 1:2] * np.sin(angles) - reach - across[..., None]
    early, late = level_shares(game, pursuer, offset[..., 2], upward, times)
    first, change = leads[:, :-1], np.diff(leads, axis=1)
    least = (first + np.minimum(early[..., None] * change, late[..., None] * change)).max(axis=2)
    distance = np.where(early <= late, least, np.inf).min(axis=1)
    return np.maximum(distance, 0) - game.capture_radius


def from_balls(agent, balls, path, across, upward):
    """`balls` are rows of x, y, z and radius."""
    shares = np.linspace(0, 1, PIECES + 1)[:, None]
    points = agent[:3] + path[:, :-1, None] + shares * np.diff(path, axis=1)[:, :, None]
    distance = (np.linalg.norm(points[..., None, :] - balls[:, :3], axis=-1) - balls[:, 3]).min(axis=-1)
    length = np.linalg.norm(np.diff(path, axis=1), axis=-1) / PIECES
    thickness = np.hypot(np.maximum(across[:, 1:], across[:, :-1]), np.maximum(upward[1:], upward[:-1]))
    least = (distance[..., 1:] + distance[..., :-1]).min(axis=2) / 2 - length / 2
    return (least - thickness).min(axis=1)


def bounds(game, agent, plans, pursuers, balls, times):
    """A lower bound on the clearance of each plan. NaN proves nothing."""
    shape = tube(game, agent, plans, times)
    found = [from_pursuer(game, agent, pursuer, *shape, times) for pursuer in pursuers]
    return np.min(found + ([from_balls(agent, balls, *shape)] if len(balls) else []), axis=0)
