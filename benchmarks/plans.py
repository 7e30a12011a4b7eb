"""Checking a show of 10,000 drones and ten minutes, beside a cKDTree that looks only at its keyframes."""

import json
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

import swarmcert as sc
from benchmarks.measure import Row, peak_memory

DRONES, KEYFRAMES, RATE = 10_000, 2401, 4
PEER = "cKDTree's closest pair at each keyframe"
DRONE = sc.PointMass(speed=8, acceleration=4, climb_rate=3, climb_acceleration=3, position_error=0.1)


def show(drones: int = DRONES, keyframes: int = KEYFRAMES) -> np.ndarray:
    """(time, drone, axis): a block of drones 3 m apart that turns, swells and ripples."""
    side = int(np.ceil(drones ** (1 / 3)))
    x, y, z = 3.0 * (np.indices((side,) * 3).reshape(3, -1)[:, :drones] - side / 2)
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, drones)
    places = np.empty((keyframes, drones, 3))
    for frame, now in enumerate(np.arange(keyframes) / RATE):
        level = (x + 1j * y) * np.exp(0.08j * now) * (1.15 + 0.15 * np.sin(now / 20))
        level += 0.2 * np.exp(1j * (phase + now))
        places[frame] = np.c_[level.real, level.imag, 60 + z + 2 * np.sin(x / 10 + now / 2)].round(3)
    return places


def check(plan, **options) -> None:
    assert sc.check(plan, 2.0, vehicle=DRONE, **options).ok


def save(places: np.ndarray, path: Path) -> None:
    times = [f"[{frame / RATE},[%.3f,%.3f,%.3f],[]]" for frame in range(len(places))]
    layout = f'{{"version":1,"points":[{",".join(times)}]}}'
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        drones = [{"settings": {"trajectory": {"$ref": f"./{n}.json#"}}} for n in range(places.shape[1])]
        archive.writestr("show.json", json.dumps({"version": 1, "swarm": {"drones": drones}}))
        for drone in range(len(drones)):
            archive.writestr(f"{drone}.json", layout % tuple(places[:, drone].ravel().tolist()))


def seconds(work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def rows(keyframes: int = KEYFRAMES) -> list[Row]:
    places = show(keyframes=keyframes)
    check(show(8, 9), frame_rate=RATE)
    peer = seconds(lambda: [cKDTree(now).query(now, k=2)[0][:, 1].min() for now in places])
    array = seconds(lambda: check(places, frame_rate=RATE))
    with tempfile.TemporaryDirectory() as folder:
        save(places, path := Path(folder, "show.skyc"))
        file = seconds(lambda: check(path))
        calls = f"check(show(keyframes={keyframes}), frame_rate=RATE)", f"check({str(path)!r})"
        memory = max(peak_memory(f"from benchmarks.plans import *\n{call}") for call in calls)
    return [
        Row("prove a show of 10,000 drones and ten minutes, from an array", array, PEER, peer, 1),
        Row("the same from a `.skyc` file, reading included", file, PEER, peer, 1),
        Row("the greater peak memory of those two", memory, "2 GB", 2.0, 1, "GB"),
    ]


if __name__ == "__main__":
    print(*rows(), sep="\n")
