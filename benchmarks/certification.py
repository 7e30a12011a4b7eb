"""Reading a cached value function, and certifying `murmuration-100k` in mid-attack."""

from functools import partial
from itertools import islice

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import swarmcert as sc
from benchmarks.measure import Row, kdtree_time, median_time
from swarmcert.certification import FrameCertifier
from tests.references import FALCON

ATTACK = (3.5, 6.0)  # s


def lookup_row() -> Row:
    value, random = sc.solve(FALCON), np.random.default_rng(0)
    extent = np.array([FALCON.reach, FALCON.reach, np.pi])
    states = random.uniform(-1, 1, (1_000_000, 3)) * extent
    shape = value.lattice.shape
    axes = [np.linspace(-end, end, count) for end, count in zip(extent, shape, strict=True)]
    peer = RegularGridInterpolator(axes, random.random(shape))
    ours, theirs = median_time(lambda: value(states), 10), median_time(lambda: peer(states), 3)
    return Row("evaluate a cached value at 1,000,000 states", ours, "RegularGridInterpolator", theirs, 10)


def certify_rows() -> list[Row]:
    """The costliest of every tenth frame of the attack, with the preset's capture height and with none."""
    scenario = sc.load_scenario("murmuration-100k")
    frames = list(islice(sc.Simulator(scenario), *(round(time * scenario.frame_rate) for time in ATTACK), 10))
    rows = []
    for name, changes in (("", {}), (", with no capture height", {"capture_height": None})):
        certifier = FrameCertifier(scenario.model_copy(update=changes).roster(), scenario.solver)
        seconds, index = max((median_time(partial(certifier, frame), 3), i) for i, frame in enumerate(frames))
        tree = kdtree_time(frames[index].position[~frames[index].removed])
        work = f"certify 100,000 birds against 7 pursuers, every SAFE proved{name}"
        rows.append(Row(work, seconds, "a search", tree, 4, detail=bool(changes)))
    return rows


def rows() -> list[Row]:
    return [lookup_row(), *certify_rows()]
