"""Run folders with motion and verdicts chosen by the test, so that no game has to be solved."""

import numpy as np
import pytest

from swarmcert.certification import Basis, Certificate, Verdict
from swarmcert.core.frames import Frame
from swarmcert.games import Game, Roster
from swarmcert.games.obstacles import as_obstacles
from swarmcert.render import RenderSettings
from swarmcert.render.film import Film
from swarmcert.render.playback import plan_playback
from swarmcert.render.views.composer import Composer
from swarmcert.runs import layout, open_run
from swarmcert.runs.arrays import CONTROLS, frame_arrays
from swarmcert.runs.totals import empty_totals
from swarmcert.runs.writer import Packer, Record, RunWriter
from swarmcert.vehicles import Vehicle

MEASURES = {"polarisation": 1.0, "speed": 1.0, "nearest_neighbour": 1.0}


def _frame(time, position, pursuers):
    def headed_east(rows):
        return rows, np.tile([1.0, 0, 0], (len(rows), 1)), np.zeros(len(rows))

    still = np.zeros(len(position))
    return Frame(time, *headed_east(position), still, still.astype(bool), *headed_east(pursuers))


def _record(frame, verdict, bounds, outline, tables, measures, flock):
    count = len(verdict)
    lower, upper = (np.full(count, bound) for bound in bounds)
    manoeuvre = np.zeros(count, [(name, float) for name in CONTROLS])
    manoeuvre["speed"], manoeuvre["turn_rate"], manoeuvre["switch_time"] = 5.0, 1.0, 1.0
    basis, threat = np.full(count, Basis.VALUE.code), np.full(count, min(len(frame.pursuer_position) - 1, 0))
    where, own = {"time": frame.time, "flock": flock}, {"set": "flock", "flock": flock}
    counts = {kind.name.lower(): int((verdict == kind).sum()) for kind in Verdict}
    shape = {"components": 1, "holes": 0, "euler": 1, "phase": "cohesion"}
    rows = {
        layout.TOPOLOGY: [{**where, "set": name, **shape} for name in ("danger", "flock", "safe")],
        layout.MEASURES: [{**where, **counts, "removed": 0, "count": count, **MEASURES, **measures}],
        **{name: [{**({} if name == layout.COLLISIONS else own), "x": 0.0, "y": 0.0, **row} for row in given]
           for name, given in tables.items()},
    }  # fmt: skip
    certificate = Certificate(verdict, basis, upper, threat, lower, manoeuvre)
    return Record(frame_arrays(frame, certificate, outline), rows)


@pytest.fixture(scope="session")
def make_run(tmp_path_factory):
    def make(times, position, pursuers=None, *, verdict=Verdict.SAFE, bounds=None, outline=(), events=(),
             name="test", scale=1.0, complete=True, obstacles=(), vehicle=None, gust=0.0, tables=None,
             measures=None):  # fmt: skip
        """`position` and `pursuers` are (time, mover, axis); `bounds` is (time, 2): lower, upper.

        `tables` holds rows by file, and `measures` more columns for every frame.
        """
        position = np.asarray(position, float)
        pursuers = position[:, :0] if pursuers is None else np.asarray(pursuers, float)
        verdict = np.broadcast_to(verdict, position.shape[:2])
        vehicle = vehicle or Vehicle(speed=5.0 * scale, turn_rate=1.0)
        game = Game(evader=vehicle, pursuer=vehicle, capture_radius=scale, horizon=1.0, gust=gust)
        names = tuple(f"{name}{index}" for index in range(pursuers.shape[1]))
        roster = Roster(
            (name,),
            (position.shape[1],),
            names,
            ((game,) * len(names),),
            None,
            as_obstacles(obstacles),
            (vehicle,),
            1.0,
            gust,
        )
        tables = {layout.EVENTS: events, **(tables or {})}
        summary = {
            **empty_totals(),
            "kind": "simulation",
            "name": name,
            "description": name,
            "planned_frames": len(times) * (1 if complete else 2),
            "roster": layout.roster_table(roster),
            "settings": {
                "name": name,
                "separation": 1.0,
                "solver": {},
                "certify": {"tighten": bounds is not None},
            },
            "margins": [{"flock": name, "pursuer": one, "safe": 0.125, "unsafe": 0.0625} for one in names],
            "versions": {},
        }
        bounds = np.zeros((len(times), 2)) if bounds is None else bounds
        records = [
            _record(
                _frame(time, *movers),
                kinds,
                pair,
                outline,
                dict.fromkeys(tables, ()) if index else tables,
                measures or {},
                name,
            )
            for index, (time, *movers, kinds, pair) in enumerate(
                zip(times, position, pursuers, verdict, bounds, strict=True)
            )
        ]
        folder = tmp_path_factory.mktemp("run")
        batch = Packer(roster)(0, records)
        with RunWriter(folder, roster, summary, batch, {}) as writer:
            writer.add(batch)
            if complete:
                writer.finish({layout.EVENTS: []})
        return open_run(folder)

    return make


@pytest.fixture(scope="session")
def film_of():
    def film(run, **settings):
        chosen = RenderSettings(**settings)
        return Film(run, chosen, plan_playback(run.times, chosen))

    return film


@pytest.fixture(scope="session")
def picture(film_of):
    def draw(run, time, **settings):
        film = film_of(run, **settings)
        return Composer(film)(film.scenes(time))

    return draw


@pytest.fixture(scope="session")
def pixels_of():
    def find(image, colour, tolerance=0):
        """Rows of x, y."""
        return np.argwhere(np.abs(image.astype(int) - colour).max(axis=-1) <= tolerance)[:, ::-1]

    return find
