"""What the viewer shows, held against the run folder and closed forms. No browser is needed."""

import http.client
import importlib.util
import shutil
import tracemalloc
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

import swarmcert as sc
from swarmcert.render.captions import Event
from swarmcert.render.viewer.games import Games
from swarmcert.render.viewer.moments import Moments
from swarmcert.render.viewer.panel import NOBODY, PICKED
from swarmcert.render.viewer.server import view


def drawn(player, name, attribute):
    """A node's points in the run's coordinates."""
    node = player.server.scene.get_handle_by_name(f"/{name}")
    assert node.visible
    return getattr(node, attribute) / player.graph.scale + player.focus


def test_following_and_jumping_centre_the_camera(served, chase):
    with served(chase) as player:
        for subject, variable, row in (("Pursuer falcon", "pursuer_position", 0), (PICKED, "position", 4)):
            player.pick_named("4")
            player.follow(subject)
            player.advance(1.0)
            for index in (3, 17):
                player.seek(chase.times[index])
                player.draw()
                assert player.focus == pytest.approx(chase.row(variable, index)[row])
        player.seek(0)
        visited = []
        for _ in player.moments.events:
            player.skip(1)
            player.advance(1.0)
            player.draw()
            visited.append(player.focus[:2])
        logged = sorted([*chase.events.itertuples(), *chase.captures.itertuples()], key=lambda row: row.time)
        assert len(logged) >= 2 and player.panel.follow.value == NOBODY
        assert np.array(visited) == pytest.approx(np.array([(row.x, row.y) for row in logged]))


def test_the_escape_is_flyable_and_clears_the_falcon(served, chase):
    with served(chase) as player:
        player.seek(0.25)
        player.pick_named("2")
        player.draw()
        segments = drawn(player, "escape", "points")
    assert segments[0, 0] == pytest.approx([2.75, -4, 50], abs=1e-4)
    assert np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum() == pytest.approx(11.0, rel=1e-3)
    # The falcon at its hardest turn toward the bird, for the same second.
    x, y, _, heading = chase.frame(5).pursuer_poses()[0]
    turned = np.exp(1.36j * np.linspace(0, 1, len(segments) + 1)[1:])
    falcon = x + 1j * y + np.exp(1j * heading) * 18 * (turned - 1) / 1.36j
    assert np.abs(segments[:, 1, 0] + 1j * segments[:, 1, 1] - falcon).min() > 1.0


def test_time_to_act_is_worked_out_for_a_run_that_lacks_it(served, chase):
    assert "time_to_act" not in chase.frames
    frame, value = chase.frame(0), sc.solve(chase.roster.games[0][0])
    waits = sc.certify(value, frame.poses(), frame.pursuer_poses(), time_to_act=True).time_to_act
    assert waits[0] < 0.5 < waits[1]
    with served(chase) as player:
        player.recolour("Time to act")
        player.pick_named("0")
        player.draw()
        brightness = player.server.scene.get_handle_by_name("/agents/darts").batched_colors.sum(axis=1)
        assert brightness[0] > brightness[1]
        assert f"<dd>{waits[0]:.3g} s</dd>" in player.panel.agent.content


def test_a_hurried_danger_set_is_refined_once_still(chase):
    frame, games = chase.frame(5), Games(Moments(chase))
    rough, fine = (games.danger(frame, 0, hurry=hurry) for hurry in (True, False))
    assert len(fine.faces) > len(rough.faces) > 0
    assert games.danger(frame, 0, hurry=True) is fine


def test_an_unknown_agent_is_named_and_nobody_is_picked(served, chase):
    with served(chase) as player:
        for name in ("5", "-1", "<b>", "9" * 5000):
            player.pick_named("1")
            player.pick_named(name)
            player.draw()
            assert player.picked is None
            assert "No agent is called" in player.panel.agent.content
            assert "<b>" not in player.panel.agent.content


def test_a_released_run_opens(served, tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "runs/data/folders-v1.zip").extractall(tmp_path)
    run = sc.open_run(tmp_path / "recording")
    with served(run) as player:
        player.seek(run.times[-1])
        player.pick_named(str(run.frames["agent"].values[1]))
        player.draw()
        position = run.row("position", -1)
        assert drawn(
            player, "agents/darts" if player.moments.planar else "agents/birds", "batched_positions"
        ) == pytest.approx(position[np.isfinite(position[:, 0])], abs=1e-3)
        assert player.picked == 1
        assert f">{sc.Verdict(run.verdicts(-1)[1]).name}<" in player.panel.agent.content


def test_it_scrubs_100_000_birds_a_frame_at_a_time(served, tmp_path):
    flock = sc.Flock(count=100_000, model="straight")
    run = sc.run(sc.Scenario(duration=0.5, flocks=[flock]), out=tmp_path / "run", render=False)
    wanted = run.row("position", 7)
    # Of the 11 frames, opening may look at the first, the middle and the last.
    for index in (1, 2, 3, 4, 6, 8, 9):
        for chunk in run.path.glob(f"frames.zarr/*/{index}.*"):
            chunk.rename(tmp_path / f"{chunk.parent.name}-{chunk.name}")
    with served(sc.open_run(run.path)) as player:
        player.seek(run.times[7])
        player.draw()
        assert np.abs(drawn(player, "dots", "points") - wanted).max() < 1e-3
        for chunk in tmp_path.glob("*-*"):
            chunk.rename(run.path / "frames.zarr" / chunk.name.replace("-", "/"))
        tracemalloc.start()
        held = []
        for time in run.times:
            player.seek(time)
            player.draw()
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert held[-1] - held[3] < 2 * wanted.nbytes


def test_it_listens_on_loopback_alone_and_opens_no_tunnel(served, chase, monkeypatch):
    monkeypatch.setattr("viser._viser.ViserTunnel", lambda *_: pytest.fail("a tunnel was opened"))
    with served(chase) as player:
        port = player.server.get_port()
        sockets = [each.laddr for each in psutil.Process().net_connections() if each.status == "LISTEN"]
        assert [address.ip for address in sockets if address.port == port] == ["127.0.0.1"]
        assert player.server.request_share_url() is None


def test_it_answers_only_its_own_page(served, chase):
    with served(chase) as player:
        port = player.server.get_port()

        def status(host, origin):
            link = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
            handshake = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
            asker = {"Host": host, "Origin": origin, "Sec-WebSocket-Key": "A" * 22 + "=="}
            with closing(link):
                link.request("GET", "/", headers=handshake | asker)
                return link.getresponse().status

        home = f"127.0.0.1:{port}"
        # The second is how a forwarded port looks.
        assert status(home, f"http://{home}") == status("localhost:9", "http://localhost:9") == 101
        for origin in ("http://site.invalid", "http://127.0.0.1:9", "null"):
            assert status(home, origin) == 403
        assert status(f"site.invalid:{port}", f"http://site.invalid:{port}") == 403


def test_an_event_seen_from_above_takes_the_height_of_its_own_flock(parting):
    moments = Moments(parting)
    for flock, height in (("low", 51.5), ("high", 91.5)):
        event = Event(0.0, "Vacuole", "", "flock", 0.0, 0.0, flock=flock)
        assert moments.place(event) == pytest.approx([0, 0, height], abs=1.5)


def test_an_agent_at_risk_comes_first_under_the_mouse_and_in_the_list(served, parting):
    with served(parting) as player:
        scene = player.moments.scene(0.0)
        verdict = scene.verdict.copy()
        verdict[[7, 30]] = sc.Verdict.UNDETERMINED, sc.Verdict.UNSAFE
        scene, graph = replace(scene, verdict=verdict), player.graph
        assert player.moments.by_danger(scene)[:2].tolist() == [30, 7]
        graph.agents(scene, verdict, stress=True, near=None, flock=None)
        target = graph.staged(scene.frame.position[30])
        for eye in np.random.default_rng(0).normal(0, 12, (40, 3)):
            wingtip = np.cross(target - eye, (0, 0, 1))
            wingtip *= 0.7 * graph.span * graph.scale / np.linalg.norm(wingtip)
            assert graph.agent_along(eye, target + wingtip - eye, scene.frame) in (30, 7)


def test_ctrl_c_stops_it_and_frees_the_port(chase, monkeypatch, capsys):
    opened = []

    def interrupt(address):
        opened.append(address)
        raise KeyboardInterrupt

    monkeypatch.setattr("webbrowser.open", interrupt)
    view(chase.path, port=0)
    assert capsys.readouterr().out == f"Showing {chase.path} at {opened[0]} (Ctrl-C stops it)\n"
    listening = [each.laddr.port for each in psutil.Process().net_connections() if each.status == "LISTEN"]
    assert int(opened[0].rpartition(":")[2]) not in listening


def test_mistakes_are_named(chase, tmp_path, monkeypatch):
    with pytest.raises(sc.InputError, match="is not a folder"):
        view(tmp_path / "nothing", port=0)
    for port in (-1, 70_000, "8080", True):
        with pytest.raises(sc.InputError, match="any free port"):
            view(chase, port=port)
    damaged = shutil.copytree(chase.path, tmp_path / "damaged")
    (damaged / "frames.zarr/position/0.0.0").unlink()
    with pytest.raises(sc.InputError, match="missing or damaged"):
        view(damaged, port=0, browser=False)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(sc.InputError, match=r"\[viewer\] extra"):
        view(chase, port=0)
