"""The viewer as a user meets it: by the mouse, the keys and the pixels."""

import io

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from swarmcert.certification import Verdict
from swarmcert.render import theme
from swarmcert.render.viewer.colours import ESCAPE

expect.set_options(timeout=60_000)


def pixels(page, colour, until=lambda found: len(found) > 3):
    """Rows of x, y in the scene that have this colour, once the picture has caught up."""
    for _ in range(30):
        shot = page.screenshot(clip={"x": 0, "y": 0, "width": 450, "height": 600})
        image = np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"), int)
        found = np.argwhere(np.abs(image - colour).max(axis=-1) <= 36)[:, ::-1]
        if until(found):
            return found
        page.wait_for_timeout(250)
    raise AssertionError(f"{len(found)} pixels of {colour}")


def field(page, label):
    return page.locator(f"xpath=//label[.='{label}']/ancestor::*[.//input][1]//input").first


def test_it_draws_seeks_picks_and_plays(visit, chase):
    unsafe = theme.VERDICTS[Verdict.UNSAFE]
    assert chase.verdicts(0).tolist() == [Verdict.SAFE] * 5
    assert chase.verdicts(10).tolist() == [Verdict.UNSAFE] + [Verdict.SAFE] * 4
    with visit(chase) as (page, player):
        pixels(page, theme.VERDICTS[Verdict.SAFE])
        pixels(page, unsafe, until=lambda found: not len(found))

        page.locator(".mantine-NumberInput-input").fill("10")
        expect(page.locator("#time")).to_have_text("0.50 s")
        expect(page.locator("#counts b")).to_have_text(["4", "0", "1", "0"])
        # The bird is where the colour is thickest, since the incursion's ring has it too.
        found = pixels(page, unsafe)
        page.mouse.click(
            *found[cKDTree(found).query_ball_point(found, 4, return_length=True).argmax()].tolist()
        )
        expect(page.locator("#agent")).to_contain_text("Agent 0")
        expect(page.locator("#agent .badge")).to_have_text("UNSAFE")
        expect(page.locator("#agent")).to_contain_text("falcon can force a capture")
        expect(page.locator("#agent")).to_be_in_viewport(ratio=1)

        field(page, "Agent").fill("3")
        expect(page.locator("#agent .badge")).to_have_text("SAFE")
        before = pixels(page, ESCAPE).mean(axis=0)
        page.mouse.move(100, 560)
        page.mouse.down()
        page.mouse.move(350, 560, steps=2)
        page.mouse.up()
        pixels(page, ESCAPE, until=lambda found: len(found) and np.hypot(*(found.mean(axis=0) - before)) > 30)
        assert player.picked == 3

        field(page, "Event").click()
        page.get_by_role("option", name="Capture").click()
        after = np.ceil(chase.captures["time"][0] * 20) / 20
        expect(page.locator("#time")).to_have_text(f"{after:.2f} s")
        page.keyboard.press("j")
        expect(page.locator("#time")).to_have_text(f"{after - 0.05:.2f} s")
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#time")).to_have_text("1.00 s")
        page.get_by_role("button", name="Back").click()
        expect(page.locator("#time")).to_have_text("0.95 s")

        expect(page.locator("h1")).to_have_text(chase.summary["name"])
        assert page.title().startswith(chase.summary["name"]) and page.evaluate("window.ran") is None


def on_screen(page, player, points):
    """Where the browser's camera puts points of the run, once it has come to rest."""
    before = None
    while True:
        page.wait_for_timeout(500)
        camera = next(iter(player.server.get_clients().values())).camera
        if np.array_equal(before, before := camera.position):
            break
    seen = Rotation.from_quat(np.roll(camera.wxyz, -1)).inv().apply(player.graph.staged(points) - before)
    assert (seen[:, 2] > 0).all()
    return seen[:, :2] / seen[:, 2:] * 300 / np.tan(camera.fov / 2) + (300 * camera.aspect, 300)


def test_a_split_is_shown_whole_in_its_own_flock_and_survives_a_reload(visit, parting):
    def in_view(places):
        return ((places > 0) & (places < (456, 600))).all()

    with visit(parting) as (page, player):
        everyone = np.vstack([parting.row("position", 0), parting.row("pursuer_position", 0)])
        assert in_view(on_screen(page, player, everyone))

        field(page, "Event").click()
        page.get_by_role("option", name="Fragmentation").first.click()
        expect(page.locator(".caption")).to_contain_text("flock low splits")
        low = parting.row("position", player.moments.index(player.time))[:200]
        places, left = on_screen(page, player, low), parting.row("heading", 0)[:200] > 0
        assert in_view(places) and np.hypot(*(places[left].mean(axis=0) - places[~left].mean(axis=0))) > 100
        for colour in theme.SETS["volume"], theme.VERDICTS[Verdict.SAFE]:
            lit = cKDTree(pixels(page, colour, until=lambda found: len(found) > 200)).query(places)[0] < 5
            less, more = sorted([lit[left].mean(), lit[~left].mean()])
            assert less < 0.3 and more > 0.8

        node = player.server.scene.get_handle_by_name("/events")
        ring = node.points[-48:, 0] / player.graph.scale + player.focus
        assert (low.min(axis=0) < ring.mean(axis=0)).all() and (ring.mean(axis=0) < low.max(axis=0)).all()
        split = next(event for event in player.moments.events if event.title == "Fragmentation")
        assert np.median(cKDTree(pixels(page, split.colour)).query(on_screen(page, player, ring))[0]) < 3

        page.reload()
        page.wait_for_selector("#time")
        assert on_screen(page, player, low) == pytest.approx(places, abs=1)
        loneliest = cKDTree(places).query(places, k=2)[0][:, 1].argmax()
        page.mouse.click(*places[loneliest])
        expect(page.locator("#agent")).to_contain_text(f"Agent {loneliest} ")
