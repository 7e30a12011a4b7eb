"""Obstacles, multirotors, mishaps and the night, against the shapes' own functions and the pinhole camera."""

import numpy as np
import pytest
from scipy.ndimage import binary_erosion

import swarmcert as sc
from swarmcert.certification import Verdict
from swarmcert.render import theme
from swarmcert.render.raster import scenery
from swarmcert.render.raster.canvas import Canvas
from swarmcert.render.views.lens import Lens
from swarmcert.render.views.night_view import NightView
from swarmcert.render.views.obstacles import Perspective
from swarmcert.render.views.sky_view import SkyView
from swarmcert.render.views.top_view import Overview
from swarmcert.runs import layout

GROUND = sc.HalfSpace([0, 0, 1], 0)
DRONE = sc.PointMass(speed=5.0, acceleration=3.0)
CORNERS = np.array([[(-20, -20, 4), (20, 20, 16), (-20, 20, 4), (20, -20, 16.0)]])
SOLIDS = {
    "ball": sc.Ball([3, 2, 9], 7),
    "tower": sc.Ball([-6, 5], 5),
    "pipe": sc.Ball([0, 8], 4, axes=[1, 2]) & sc.Box([-12, -9, 0], [12, 9, 14]),
    "arch": sc.Box([-12, -3, 0], [12, 3, 14]) - sc.Ball([0, 0], 6, axes=[0, 2]),
    "wedge": sc.Box([-9, -9, 2], [9, 9, 12]) & sc.HalfSpace([1, 1, 0], 2),
}


def drawn(view, film, *arguments, size=(320, 180), unit=1.0):
    panel = view(Canvas(*size, unit), film, *arguments)
    panel.draw(film.scenes.stored(0))
    return panel


def away_from_edges(mask):
    return binary_erosion(mask, iterations=3), binary_erosion(~mask, iterations=3)


@pytest.mark.parametrize("name", SOLIDS)
def test_a_solid_hides_what_a_march_along_the_line_of_sight_finds_behind_it(make_run, film_of, name):
    shape = SOLIDS[name]
    film = film_of(make_run([0.0], CORNERS, obstacles=[shape, GROUND]), azimuth=70)
    lens = Lens(film, 640, 360, "above")
    perspective = Perspective(
        Canvas(640, 360, 1.0), film.surroundings, lens, scenery.DUSK_PALETTE, ground=True
    )
    perspective.draw()
    points = np.random.default_rng(0).uniform((-15, -10, 1), (15, 20, 14), (400, 3))
    sight = points + np.linspace(0, 1, 400)[:, None, None] * (lens.eye - points)
    # A tower is cut off above the highest agent.
    least = np.maximum(np.asarray(shape(sight)), sight[..., 2] - film.surroundings.top).min(axis=0)
    clear = np.abs(least) > 0.4
    clear &= np.abs(np.asarray(shape(points))) > 1
    assert 10 < (least[clear] < 0).sum() < clear.sum() - 10
    assert (perspective.hidden(points) == (least < 0))[clear].all()


@pytest.mark.parametrize(("travel", "still"), [(3, True), (600, False)])
def test_the_camera_in_the_air_stands_still_only_for_a_short_way(make_run, film_of, travel, still):
    times = np.linspace(0, 8, 9)
    position = np.reshape(CORNERS, (1, -1, 3)) + np.outer(times / 8, (travel, 0, 0))[:, None]
    lens = Lens(film_of(make_run(times, position, obstacles=[SOLIDS["arch"], GROUND])), 640, 360, "above")
    eyes = []
    for time, points in zip(times, position, strict=True):
        lens.move(time)
        eyes.append(lens.eye)
        assert (np.abs(lens.project(points) - (320, 180)) < (320, 180)).all()
    assert lens.still == still == (np.ptp(eyes, axis=0).max() == 0)


@pytest.mark.parametrize("shape", [*SOLIDS.values(), ~sc.Ball([0, 0], 17), sc.HalfSpace([1, 2], -9)])
def test_a_map_covers_an_obstacle_s_section_and_nothing_else(make_run, film_of, shape):
    bare, view = (
        drawn(Overview, film_of(make_run([0.0], CORNERS, obstacles=[GROUND, *more])), 0.7, unit=0.4)
        for more in ([], [shape])
    )
    pixels = np.stack(np.meshgrid(np.arange(320), np.arange(180)), axis=-1)
    places = view.origin + pixels @ view.axes / view.scale
    inside = np.asarray(shape(np.dstack([places, np.full((180, 320), 8.0)]))) < 0
    inside, outside = (mask[:165] for mask in away_from_edges(inside))
    painted = (view.canvas.image != bare.canvas.image).any(axis=2)[:165]
    assert inside.sum() > 100 and painted[inside].mean() > 0.98 and not painted[outside].any()


def test_a_fence_is_seen_through_and_a_building_is_not(make_run, film_of, pixels_of):
    def unsafe_pixels(*shapes):
        position = np.concatenate([CORNERS, [[(0, 5, 5)]]], axis=1)
        verdict = [*[Verdict.SAFE] * 4, Verdict.UNSAFE]
        shapes = [GROUND, sc.Ball([18, 0, 0], 1), *shapes]
        run = make_run([0.0], position, verdict=verdict, obstacles=shapes, vehicle=DRONE)
        image = drawn(SkyView, film_of(run, azimuth=90)).canvas.image
        return len(pixels_of(image, theme.VERDICTS[Verdict.UNSAFE], 25)), image

    (plain, bare), (fenced, netted) = unsafe_pixels(), unsafe_pixels(~sc.Ball([0, 0], 30))
    assert plain > 10 and fenced == pytest.approx(plain, abs=3) and (bare != netted).any(axis=2).mean() > 0.1
    assert unsafe_pixels(sc.Box([-8, -2, 0], [8, 2, 16]))[0] == 0


@pytest.mark.parametrize(
    ("vehicle", "figure", "rotors"), [(DRONE, "auto", True), (DRONE, "bird", False), (None, "auto", False)]
)
def test_a_point_mass_has_four_rotors_and_a_bird_a_nose(make_run, film_of, vehicle, figure, rotors):
    run = make_run([0.0], np.zeros((1, 1, 3)), vehicle=vehicle)
    image = drawn(Overview, film_of(run, figure=figure), size=(400, 400), unit=3.0).canvas.image
    mark = image[160:241, 160:241, 0] > 130
    assert mark.sum() > 300
    assert ((mark != np.rot90(mark)).mean() < 0.01) == rotors


@pytest.mark.parametrize("view", [Overview, SkyView, NightView])
def test_a_hit_is_marked_where_it_happened(make_run, film_of, pixels_of, view):
    hit = {"time": 0.0, "frame": 0, "agent": 1, "pursuer": "", "x": 7.0, "y": -4.0, "z": 9.0}
    run = make_run([0.0], CORNERS, obstacles=[SOLIDS["ball"], GROUND], tables={layout.HITS: [hit]})
    film = film_of(run)
    panel = drawn(view, film)
    project = (
        panel.pixels
        if view is Overview
        else Lens(film, 320, 180, "above" if view is SkyView else "audience").project
    )
    place = project(np.array([[7.0, -4.0, 9.0]]))[0]
    assert pixels_of(panel.canvas.image, theme.HIT, 3).mean(axis=0) == pytest.approx(place, abs=1)
    assert [event.sentence for event in film.story.mishap_events] == ["agent 1 hits an obstacle"]


def test_at_night_the_audience_sees_each_light_where_a_pinhole_puts_it(make_run, film_of):
    position = np.array([[(-20, 0, 9), (20, 0, 9), (-20, 0, 50), (20, 0, 60.0)]])
    film = film_of(make_run([0.0], position, obstacles=[GROUND]), scenery="night", azimuth=90)
    light = drawn(NightView, film, size=(640, 360), unit=0.5).canvas.image.max(axis=2)
    lens = Lens(film, 640, 360, "audience")
    assert 0 < lens.eye[2] < 2
    offset = position[0] - lens.eye
    columns = 319.5 + lens.focal * offset[:, 0] / offset[:, 1]
    rows = 0.82 * 360 - 0.5 - lens.focal * offset[:, 2] / offset[:, 1]
    bright = np.argwhere(light[:290] > 220)
    gaps = np.hypot(bright[:, :1] - rows, bright[:, 1:] - columns)
    assert gaps.min(axis=0).max() < 1 and gaps.min(axis=1).max() < 3


def test_an_event_that_two_sets_saw_is_told_once(make_run, film_of):
    events = [
        {"time": 0.0, "type": "vacuole", "id": 0},
        {"time": 0.1, "type": "vacuole", "id": 0, "set": "volume", "kind": "tunnel", "z": 3.0},
        {"time": 0.2, "type": "vacuole", "id": 1, "set": "volume", "kind": "cavity", "z": 4.0},
    ]
    told = film_of(make_run([0.0], CORNERS, events=events)).story.events
    assert [(event.sentence, event.z) for event in told] == [
        ("a tunnel opens in the flock", 3),
        ("a cavity opens in the flock", 4),
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "position", [CORNERS * (1, 1, 0), CORNERS * np.nan, CORNERS[:, :0]], ids=["flat", "unseen", "none"]
)
def test_any_surroundings_are_drawn_about_any_cast(make_run, picture, position):
    ceiling, slope, room = (
        ~sc.HalfSpace([0, 0, 1], 30),
        sc.HalfSpace([0.2, 0, 1], -5),
        ~sc.Box([-30] * 3, [30] * 3),
    )
    for shapes in (
        [GROUND],
        [ceiling, slope, room, sc.Ball([0, 0], 0), sc.Ball([0, 0, 0], 500), *SOLIDS.values()],
    ):
        run = make_run([0.0], position, obstacles=shapes, vehicle=DRONE)
        for scene in ("dusk", "night"):
            assert picture(run, 0.0, view="both", scenery=scene, size=(320, 180)).shape == (180, 320, 3)


def test_the_camera_looks_along_a_street(make_run, film_of):
    walls = [sc.Box([-30, y, 0], [30, y + 5, 40]) for y in (-8, 3)]
    position = np.linspace((-9, 0, 5), (9, 0, 6), 7)[None]
    assert abs(np.cos(film_of(make_run([0.0], position, obstacles=[GROUND])).azimuth)) < 0.01
    assert abs(np.cos(film_of(make_run([0.0], position, obstacles=[GROUND, *walls])).azimuth)) > 0.99
