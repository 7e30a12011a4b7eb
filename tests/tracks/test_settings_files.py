import pytest

import swarmcert as sc
from swarmcert.config.scenario import load_scenario
from swarmcert.config.settings_files import read_game_file, read_table
from swarmcert.core.errors import InputError
from swarmcert.core.text import printable, spreadsheet_safe

GAME = """# Mètres
capture_radius = 1.0
horizon = 2.0
[evader]
speed = 1.5
turn_rate = 3.0
[pursuer]
speed = [0.0, 3.2]
turn_rate = 2.5
"""


@pytest.mark.parametrize(
    "saved",
    [
        *(GAME.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac-roman")),
        GAME.replace("\n", "\r").encode(),
        GAME.upper().encode(),
        f"format_version = 1\n{GAME}".encode(),
        GAME.replace("_", "-").replace(" =", "\xa0=").encode(),
        f"```toml\n{GAME}```".encode(),
    ],
)
def test_a_game_however_saved(saved, tmp_path):
    (tmp_path / "game.toml").write_bytes(saved)
    assert read_game_file(tmp_path / "game.toml")[0] == sc.Game(
        evader=sc.Vehicle(speed=1.5, turn_rate=3.0),
        pursuer=sc.Vehicle(speed=(0.0, 3.2), turn_rate=2.5),
        capture_radius=1.0,
        horizon=2.0,
    )


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (b"", "holds no settings"),
        (b"horizon = 1,5\n", "line 1.*decimal point"),
        (b"a = True\n", "lower case"),
        (b"horizon = 1\nHorizon = 2\n", "horizon is given twice"),
        ('name = "Стая"'.encode("cp1251"), "name is not UTF-8.*'Стая' in cp1251"),
        ('name = "表ゲ"'.encode("cp932"), "line 1.*save the file as UTF-8"),
    ],
)
def test_refusals(saved, message, tmp_path):
    (tmp_path / "game.toml").write_bytes(saved)
    with pytest.raises(InputError, match=f"game.toml.*{message}"):
        read_table(tmp_path / "game.toml")


@pytest.mark.parametrize("name", ["Étourneaux".encode("cp1252"), "E\u0301tourneaux".encode()])
def test_values_keep_their_case_and_accents(name, tmp_path):
    (tmp_path / "a.toml").write_bytes(b'[[Flocks]]\nName = "%s"\n' % name)
    assert read_table(tmp_path / "a.toml") == {"flocks": [{"name": "Étourneaux"}]}


def test_a_game_of_a_later_version_is_refused(tmp_path):
    (tmp_path / "game.toml").write_text(f"format_version = 3\nwind = 3\n{GAME}", encoding="utf-8")
    with pytest.raises(InputError, match=r"format version 3.*upgrade"):
        read_game_file(tmp_path / "game.toml")


def test_text_stays_text():
    for formula in ("=1+1", "+1", "-A1", "@SUM(A1)", " =1", "\tx", "-1+1"):
        assert spreadsheet_safe(formula) == f"'{formula}"
    for plain in ("dog", "007", "-1", "a=b", ""):
        assert spreadsheet_safe(plain) == plain
    assert printable("\x1b[2Jé\n") == "\\x1b[2Jé\\n"


def test_words_in_any_letter_case():
    changes = {
        "storage": "Compact",
        "render.view": "TOP",
        "name": "Top",
        "obstacles": [{"shape": "Half-Space", "normal": [0, 0, 1], "offset": -900}],
    }
    scenario = load_scenario("murmuration", set=changes)
    assert (scenario.storage, scenario.render.view, scenario.name) == ("compact", "top", "Top")
    assert scenario.obstacles[0].shape == "half_space"
