"""Random games over the built-in models, their narrowest SAFE verdicts, and those verdicts in play."""

from typing import NamedTuple

import numpy as np

import swarmcert as sc
from swarmcert.certification.audit.trial import Claims, try_claims
from swarmcert.certification.inputs import as_states
from swarmcert.games.obstacles import as_obstacles
from swarmcert.proofs.obstacles import obstacle_field

# No SAFE rests on a table, so a coarse one will do; it still steers the optimal pursuer.
RESOLUTION = 0.25
MODELS = (sc.Vehicle, sc.PointMass, sc.Unicycle)


class Scene(NamedTuple):
    game: sc.Game
    pursuers: np.ndarray
    obstacles: list


def random_model(random, kind, speed):
    def sometimes(most):
        return random.uniform(0, most) * (random.random() < 0.7)

    limits = {"climb_rate": sometimes(3), "delay": sometimes(0.3), "position_error": sometimes(0.5)}
    if kind is sc.PointMass:
        thrust = {"acceleration": speed * random.uniform(0.3, 3), "climb_acceleration": random.uniform(1, 8)}
        return sc.PointMass(speed=speed, velocity_error=sometimes(0.6), **limits, **thrust)
    slowest = speed * random.choice([1, random.random(), 0])
    turning = {"turn_rate": random.uniform(0.2, 4), "heading_error": sometimes(0.2)}
    if kind is sc.Unicycle:
        turning["acceleration"] = speed * random.uniform(0.2, 3)
    return kind(speed=(slowest, speed), **limits, **turning)


def random_rows(random, model, count, extent):
    """Some are at top speed. A vehicle's rows give either its heading or its velocity."""
    place = random.uniform(-1, 1, (count, 3)) * [extent, extent, 2]
    heading, climb = (
        random.uniform(-np.pi, np.pi, count),
        random.uniform(-1, 1, count) * model.climb_limits[0],
    )
    if model.steers_by_pose and random.random() < 0.5:
        return np.column_stack([place, heading])
    share = np.minimum(random.uniform(0.01, 1.2, count), 1)
    speed = model.min_speed + share * (model.max_speed - model.min_speed)
    return np.column_stack([place, speed * np.cos(heading), speed * np.sin(heading), climb])


def random_obstacles(random, extent):
    def place(axes):
        return random.uniform(-1, 1, axes) * [extent, extent, 2][:axes]

    corner, centre = place(random.integers(2, 4)), place(2)
    kinds = [
        sc.Ball(place(2), random.uniform(0.2, 2)),
        sc.Ball(place(3), random.uniform(0.5, 2)),
        sc.Box(corner, corner + random.uniform(0.3, 4, len(corner))),
        sc.HalfSpace([0, 0, 1], -2.5),
        ~sc.Ball([0, 0], 1.5 * extent),
        ~sc.Box([-1.3 * extent, -1.3 * extent, -4], [1.3 * extent, 1.3 * extent, 3]),
        sc.Box(centre - 2, centre + 2) - sc.Ball(centre + 1, 2),
    ]
    return [shape for shape in kinds if random.random() < 0.3]


def random_scene(seed, models=None):
    """In capture radii and horizons. `models` are the evader's class and the pursuer's."""
    random = np.random.default_rng(seed)
    speed, models = 10 ** random.uniform(0.2, 1.2), models or (MODELS[seed % 3], MODELS[seed // 3 % 3])
    game = sc.Game(
        evader=random_model(random, models[0], speed * random.uniform(0.4, 1.3)),
        pursuer=random_model(random, models[1], speed),
        capture_radius=1,
        capture_height=random.uniform(0.3, 1.5) if random.random() < 0.5 else None,
        horizon=1,
        gust=random.uniform(0, 0.6) * (random.random() < 0.7),
    )
    pursuers = random_rows(random, game.pursuer, random.integers(1, 4), game.reach / 3)
    return Scene(game, pursuers, random_obstacles(random, game.reach / 2))


def narrowest(scene, random, count, halvings):
    """Agents moved to the very edge of SAFE, by halving the way to a place where they are not."""
    game, value = scene.game, sc.solve(scene.game, resolution=RESOLUTION)

    def safe(rows):
        return sc.certify(value, rows, scene.pursuers, obstacles=scene.obstacles).verdict == sc.Verdict.SAFE

    agents = random_rows(random, game.evader, 3 * count, game.reach / 2)
    found = safe(agents)
    inside = agents[found][:count]
    outside = inside.copy()
    threats = np.vstack([agents[~found, :3], scene.pursuers[:, :3]])
    outside[:, :3] = threats[random.integers(len(threats), size=len(inside))]
    for _ in range(halvings):
        middle = (inside + outside) / 2
        found = safe(middle)[:, None]
        inside, outside = np.where(found, middle, inside), np.where(found, outside, middle)
    return inside, sc.certify(value, inside, scene.pursuers, obstacles=scene.obstacles)


def clearances(scene, seed, *, believed=None, count=16, halvings=9):
    """The least clearance in play of each narrowest SAFE agent.

    They are certified for `believed`, if given.
    """
    random, game = np.random.default_rng(seed), scene.game
    agents, result = narrowest(believed or scene, random, count, halvings)
    assert (result.verdict == sc.Verdict.SAFE).all()
    if not len(agents):
        return np.zeros(0)
    claims = Claims.of(result, np.arange(len(agents)), as_states(scene.pursuers, "pursuers", [game.pursuer]))
    values = [sc.solve(game, resolution=RESOLUTION)] * len(scene.pursuers)
    return try_claims(values, claims, obstacle_field(as_obstacles(scene.obstacles)), random).min(axis=1)


def without(scene, term):
    """The scene as a proof that forgot `term` would see it: "gust", "obstacles", or "evader.delay" and so
    on.
    """
    if term == "obstacles":
        return scene._replace(obstacles=[])
    table, (*role, name) = scene.game.model_dump(), term.split(".")
    holder = table[role[0]] if role else table
    if not holder.get(name):
        return scene
    holder[name] = 0.0
    return scene._replace(game=sc.Game(**table))


TERMS = ["gust", "obstacles", "evader.delay"] + [
    f"{role}.{error}_error" for role in ("evader", "pursuer") for error in ("position", "heading", "velocity")
]
