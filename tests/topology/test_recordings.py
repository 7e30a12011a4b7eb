import numpy as np

import swarmcert as sc


def test_pigeon_g_leaves_and_nobody_else(shared_data, tmp_path):
    folder = shared_data / "tracks" / "pigeons"
    run = sc.certify_tracks(folder, out=tmp_path / "run", render=False, report=lambda line: None)
    assert set(zip(run.events["type"], run.events["agent"], strict=True)) == {("departure", "hf4_G")}

    tracks = {path.stem: np.loadtxt(path)[:, 1:4] for path in folder.glob("*.txt")}
    leaver = tracks.pop("hf4_G")
    gap = np.min([np.linalg.norm(track - leaver, axis=1) for track in tracks.values()], axis=0)
    last = run.events.iloc[-1]
    assert abs(last["time"] + last["duration"] - run.times[-1]) < 1e-6
    assert abs(last["size"] - gap.max()) < 1
    assert gap[run.times >= last["time"]].min() > 8  # The others fly about 2 m apart.
