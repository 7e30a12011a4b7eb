"""`report.html` in a real headless Chromium."""

import base64
import io
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image

import swarmcert as sc
from swarmcert.certification import Verdict
from swarmcert.core.wording import percent
from swarmcert.render import RenderSettings, render_run, theme
from swarmcert.render.report import findings
from swarmcert.render.report import page as report
from swarmcert.runs import layout

HOSTILE = "<script>window.ran=1</script><img src=x onerror=window.ran=1>\"'&amp;"
# The clock starts at 100 s and the video runs at twice its pace, so no two notions of time agree.
TIMES = 100 + np.arange(41) / 10
SETTINGS = RenderSettings(size=(640, 360), speed=2.0)
EVENTS = [
    {"time": TIMES[7], "type": "vacuole"},
    {"time": TIMES[29], "type": "departure", "agent": HOSTILE, "duration": 50.0},
]


@pytest.fixture(scope="module")
def visit():
    """Opens a page, and afterwards insists that it logged no error and asked for nothing but files."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    @contextmanager
    def visiting(path, width=1300):
        page, errors, requests = browser.new_page(viewport={"width": width, "height": 900}), [], []
        page.on(
            "console", lambda message: message.type in ("error", "warning") and errors.append(message.text)
        )
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_function("() => document.querySelector('video').readyState >= 2")
        yield page
        page.close()
        assert errors == []
        allowed = {path.as_uri(), path.with_name("animation.mp4").as_uri()}
        assert {url for url in requests if not url.startswith("data:")} <= allowed

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield visiting
        browser.close()


@pytest.fixture(scope="module")
def run(make_run):
    """One agent that is UNSAFE in frame 29 alone."""
    verdict = np.where(np.arange(41) == 29, Verdict.UNSAFE, Verdict.SAFE)[:, None]
    return make_run(TIMES, np.zeros((41, 1, 3)), np.ones((41, 1, 3)), verdict=verdict, events=EVENTS,
                    name=HOSTILE, bounds=np.tile((-1.0, 1.0), (41, 1)))  # fmt: skip


@pytest.fixture(scope="module")
def page_alone(run, tmp_path_factory):
    """The report, copied away from its folder."""
    render_run(run, SETTINGS)
    folder = tmp_path_factory.mktemp("sent")
    shutil.copy(run.path / "report.html", folder)
    return folder / "report.html"


def video_time(page):
    page.wait_for_function("() => !document.querySelector('video').seeking")
    return page.evaluate("document.querySelector('video').currentTime")


def test_a_mark_seeks_to_the_very_picture_of_its_event(visit, page_alone, pixels_of):
    with visit(page_alone) as page:
        shown = []
        for mark, frame in zip(page.locator("button.mark").all(), (7, 29), strict=True):
            mark.click()
            assert int(video_time(page) * 20) == frame
            image = np.asarray(Image.open(io.BytesIO(page.locator("video").screenshot())).convert("RGB"))
            view = image[50:-50, : image.shape[1] * 6 // 10]
            shown.append(len(pixels_of(view, theme.VERDICTS[Verdict.UNSAFE], 45)) > 3)
        assert shown == [False, True]


def test_close_marks_stay_apart_and_a_caption_goes_with_its_moment(visit, make_run):
    times = np.arange(101) / 10
    events = [{"time": time, "type": "vacuole"} for time in times[50:53]]
    run = make_run(times, np.zeros((101, 1, 3)), events=events)
    render_run(run, RenderSettings(size=(320, 180), speed=10.0))
    with visit(run.path / "report.html") as page:
        for mark, time in zip(page.locator("button.mark").all(), times[50:53], strict=True):
            mark.click(force=True)
            assert page.inner_text("#caption").startswith(f"{time:g} s")
        page.locator("#play").click()
        page.wait_for_function("() => !document.getElementById('caption').textContent")


def test_plots_and_controls_drive_the_video(visit, page_alone):
    with visit(page_alone) as page:
        track = page.locator("#topology .track").first
        track.click(position={"x": 0.75 * track.bounding_box()["width"], "y": 20})
        assert video_time(page) == pytest.approx(1.5, abs=0.1)
        page.locator("#position").fill("10")
        assert int(video_time(page) * 20) == 10
        page.locator("#play").click()
        page.wait_for_function("() => document.getElementById('position').value > 10")


def test_names_stay_text_and_the_page_fits_a_phone(visit, page_alone):
    with visit(page_alone, width=400) as page:
        page.locator("button.mark").last.click()
        assert page.inner_text("h1") == HOSTILE and page.title().startswith(HOSTILE)
        assert HOSTILE in page.inner_text("#caption") and HOSTILE in page.inner_text("#margins")
        assert page.evaluate("[window.ran, document.scripts.length, document.images.length]") == [None, 1, 0]
        assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_the_page_gives_shares_margins_assumptions_and_settings(visit, page_alone):
    with visit(page_alone) as page:
        assert page.locator(".tiles b").all_inner_texts() == ["97.56%", "0%", "2.44%", "0"]
        assert page.locator("#margins td").all_inner_texts()[-2:] == ["0.125", "0.0625"]
        assert "keeps to the limits" in page.inner_text("#assumptions")
        assert "certify.tighten" in page.text_content("footer")
        titles = page.locator(".plot h3").all_inner_texts()
        assert titles == ["Joint value", "Not SAFE", "SAFE", "Components β₀", "Holes β₁", "Euler number χ"]


def test_the_page_explains_every_basis_and_lists_what_is_uncertain(visit, make_run):
    drone = sc.PointMass(speed=5.0, acceleration=3.0, delay=0.15, position_error=0.25)
    ring = np.column_stack(
        [5 * np.cos(np.arange(12) * np.pi / 6), 5 * np.sin(np.arange(12) * np.pi / 6), np.zeros(12)]
    )
    verdict = [Verdict.UNDETERMINED, *[Verdict.UNSAFE] * 3, *[Verdict.SAFE] * 8]
    collision = {"time": TIMES[0], "frame": 0, "agent": 1, "other": 2, "z": 0.0}
    run = make_run(
        TIMES[:4],
        np.tile(ring, (4, 1, 1)),
        np.full((4, 1, 3), (6.0, 0, 0)),
        verdict=verdict,
        vehicle=drone,
        gust=0.75,
        obstacles=[sc.Ball([0, 0], 1), ~sc.Ball([0, 0], 9)],
        tables={layout.COLLISIONS: [collision]},
        measures={"least_time_to_act": 0.5, "least_separation": 0.875, "interventions": 2},
    )
    render_run(run, SETTINGS)
    with visit(run.path / "report.html", width=400) as page:
        assert all(basis.reason in page.inner_text("#bases") for basis in sc.Basis)
        assert "delay 0.15, position error 0.25" in page.inner_text("#margins")
        assert "0.75" in page.locator("#margins td").all_inner_texts()
        assert "16 agent-frames" in page.inner_text("#open") and page.inner_text("#open b") == percent(1 / 4)
        assert "1 ball, 1 fence" in page.inner_text("#assumptions")
        assert page.locator("#separation .tiles b").all_inner_texts() == ["1", "0.875"]
        titles = set(page.locator(".plot h3").all_inner_texts())
        assert titles >= {"Time to act, s", "Shield", "Separation", "Parts β₀", "Loops β₁"}
        assert page.locator("#attacks td").all_inner_texts()[:2] == ["100 s", "test0"]
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        loops = page.locator("#scales .track").last.get_attribute("style")
    # The ring is closed from half the gap between neighbours, 1.29, until it fills at 5.
    column = np.asarray(Image.open(io.BytesIO(base64.b64decode(loops.split(",")[1][:-1]))))[::-1, 0]
    radii = sc.topology.crocker(run).radii
    assert ((column == findings.COUNTS["1"]).all(axis=1) == ((radii > 1.294) & (radii < 5)))[
        abs(radii - 5) > 0.01
    ].all()


def test_a_large_video_is_linked_and_an_unfinished_run_says_so(visit, make_run, monkeypatch):
    monkeypatch.setattr(report, "MOST_EMBEDDED_BYTES", 0)
    run = make_run(TIMES, np.zeros((41, 0, 3)), complete=False, events=EVENTS[:1])
    render_run(run, SETTINGS)
    with visit(run.path / "report.html") as page:
        assert page.get_attribute("video", "src") == "animation.mp4"
        assert "41 of 82 frames" in page.inner_text(".warning")
        assert "nothing was certified" in page.inner_text("#verdicts")
        page.locator("button.mark").click()
        assert int(video_time(page) * 20) == 7
