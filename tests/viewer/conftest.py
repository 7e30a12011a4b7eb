"""A small run, a served viewer, and a page on it in headless Chromium."""

import shutil
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest

import swarmcert as sc
from swarmcert.render.viewer.server import serving

HOSTILE = "<img src=x onerror=window.ran=1>"


@pytest.fixture(scope="session")
def chase(tmp_path_factory):
    """Five birds fly straight at a falcon. Bird 0 is in its path, and is UNSAFE by frame 10."""
    poses = [[0, y, 50, 0] for y in (0, -9, -4, 4, 9)]
    flock = sc.Flock(name=HOSTILE, count=5, poses=poses, model="straight", speed=11.0, turn_rate=2.9)
    falcon = sc.Pursuer(position=[19, 0, 50], heading=3.14159, speed=18.0, turn_rate=1.36, tactic="direct")
    scenario = sc.Scenario(name=HOSTILE, duration=1, flocks=[flock], pursuers=[falcon])
    return sc.run(scenario, out=tmp_path_factory.mktemp("chase"), render=False)


@pytest.fixture(scope="session")
def parting(tmp_path_factory):
    """The halves of a flock of 200 fly apart, 40 m below another flock, with a falcon far behind."""
    random = np.random.default_rng(0)
    low, high = (random.uniform((-4, -6, z, 0), (4, 6, z + 3, 0), (200, 4)) for z in (50, 90))
    low[:, 3] = 0.5 * np.sign(low[:, 1])
    flocks = [
        sc.Flock(name=name, count=200, poses=poses.tolist(), model="straight", speed=11.0, turn_rate=2.9)
        for name, poses in (("low", low), ("high", high))
    ]
    falcon = sc.Pursuer(position=[-70, 0, 70], heading=0, speed=18.0, turn_rate=1.36, tactic="direct")
    scenario = sc.Scenario(duration=2, flocks=flocks, pursuers=[falcon])
    return sc.run(scenario, out=tmp_path_factory.mktemp("parting"), render=False)


@pytest.fixture(scope="session")
def served():
    @contextmanager
    def serve(run):
        with serving(run, 0) as player:
            player.games.solved.result()
            yield player

    return serve


@pytest.fixture(scope="module")
def visit(served):
    """Opens the viewer, and afterwards insists that the page raised no error and asked only the viewer."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    @contextmanager
    def visiting(run):
        with served(run) as player:
            loop = threading.Thread(target=player.loop)
            loop.start()
            context, errors, asked = browser.new_context(viewport={"width": 800, "height": 600}), [], []
            try:
                page, home = context.new_page(), f"127.0.0.1:{player.server.get_port()}"
                page.set_default_timeout(60_000)
                page.on("pageerror", lambda error: errors.append(str(error)))
                context.on("request", lambda request: asked.append(request.url))
                page.on("websocket", lambda socket: asked.append(socket.url))
                page.goto(f"http://{home}/?fixedDpr=1")
                # The notice that there is no GPU would cover the scene.
                page.add_style_tag(content=".mantine-Notifications-root { display: none }")
                page.wait_for_selector("#time")
                yield page, player
                assert loop.is_alive()
            finally:
                context.close()
                player.ask(None)
                loop.join()
        assert errors == []
        addresses = [urlsplit(url) for url in asked if not url.startswith(("data:", "blob:"))]
        assert {(address.scheme, address.netloc) for address in addresses} == {("http", home), ("ws", home)}

    with sync_playwright() as playwright:
        flags = [
            "--disable-background-networking",
            "--disable-component-update",
            "--enable-unsafe-swiftshader",
        ]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield visiting
        browser.close()
