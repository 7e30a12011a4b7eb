"""Plans written as their tools write them, and evaluated as their tools do, without the product's help."""

import json
import zipfile
from itertools import pairwise

import numpy as np
from numpy.polynomial import polynomial
from scipy.interpolate import BPoly, PPoly, make_interp_spline

HEADER = ",".join(["duration", *(f"{axis}^{n}" for axis in ("x", "y", "z", "yaw") for n in range(8))]) + ","


def save_polynomials(path, times, places):
    """A smooth flight through `places`, from rest to rest, with a yaw of half the time."""
    rest = [(order, np.zeros(3)) for order in (1, 2, 3)]
    spline = make_interp_spline(times, places, k=7, bc_type=(rest, rest))
    axes = [PPoly.from_spline((spline.t, spline.c[:, axis], 7)).c[::-1, 7:-7].T for axis in range(3)]
    yaw = np.c_[np.array(times[:-1]) / 2, np.full(len(times) - 1, 0.5), np.zeros((len(times) - 1, 6))]
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.column_stack([np.diff(times), *axes, yaw]), "%.12f", ",", ",\n", HEADER, comments="")
    path.write_text(path.read_text().replace(",,", ","))


def polynomials_at(path, times, order=0):
    """Rows of x, y, z and yaw, or of a derivative. The drone waits before its start and after its end."""
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(33), ndmin=2)
    knots = np.append(0, table[:, 0].cumsum())
    series = polynomial.polyder(table[:, 1:].reshape(-1, 4, 8).transpose(2, 0, 1), order)
    return PPoly(series[::-1], knots)(np.clip(times, 0, knots[-1]))


def save_show(path, trajectories):
    """As a `.skyc` with a file for each part of each drone, or as one JSON file."""
    parts = {"assets/music.mp3": "not music"}
    drones = []
    for number, trajectory in enumerate(trajectories):
        own = {"trajectory": {"version": 1, **trajectory}, "lights": {"version": 1, "data": f"B6M{number}"}}
        if path.suffix == ".skyc":
            parts |= {f"drones/{number}/{key}.json": json.dumps(own[key], indent=1) for key in own}
            own = {key: {"$ref": f"./drones/{number}/{key}.json#"} for key in own}
        drones.append({"type": "generic", "settings": own | {"name": f"d{number}"}})
    show = json.dumps({"version": 1, "swarm": {"drones": drones}})
    return (
        save_zip(path, parts | {"show.json": show})
        if path.suffix == ".skyc"
        else path.write_text(show) and path
    )


def save_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def keyframes_at(trajectory, times):
    keyframes, times = trajectory["points"], np.asarray(times) - trajectory.get("takeoffTime", 0)
    places = np.tile(np.array(keyframes[0][1], float), (len(times), 1))
    for before, (end, place, controls) in pairwise(keyframes):
        curve = BPoly(np.array([before[1], *controls, place], float)[:, None], [before[0], end])
        places[times > before[0]] = curve(times[times > before[0]].clip(max=end))
    return places


def distances(places, squash=1.0, error=0.0, others=None):
    """(time, pair), from (drone, time, axis), once each coordinate's errors have done their worst."""
    one, other = np.triu_indices(len(places), 1)
    offsets = places[one] - (places if others is None else others)[other]
    level, upward = np.hypot(offsets[..., 0], offsets[..., 1]), np.abs(offsets[..., 2])
    return np.hypot((level - 2 * error).clip(0), squash * (upward - 2 * error).clip(0)).T


def head_on(frames=41, miss=0.0):
    """(time, drone, axis): two drones that swap places, from rest to rest, and a third far off."""
    share = np.linspace(0, 1, frames)[:, None]
    way = (4 * (10 * share**3 - 15 * share**4 + 6 * share**5) - 2) * [1, 0, 0]
    return np.stack([way + np.array([0, 0, 1]), [0, miss, 1] - way, way + np.array([0, 9, 1])], axis=1)
