from pathlib import Path

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.runtime.profile import load_profile

CLEAN = """
slot = "2s"
[detect]
false_alarms = "1/day"
[[points]]
name = "Büro"
cidr = ["10.0.0.0/24"]
[[points]]
name = "dns"
port = 53
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "profile.toml"
    path.write_bytes(text.encode(encoding))
    return load_profile(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace("slot", "Slot").replace("[[points]]", "[[POINTS]]"), "utf-8"),
    ],
)
def test_profiles_as_people_save_them(tmp_path, text, encoding):
    profile = load(tmp_path, text, encoding)
    assert profile == load(tmp_path, CLEAN)
    assert (profile.slot, profile.points[0].name, profile.points[1].port) == (2, "Büro", ((53, 53),))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("port = 53", "port = 70000", "line 10: points.port: 70000 is not a port"),
        ("port = 53", "prot = 53", "line 10: points.prot: no such setting; did you mean"),
        (
            'slot = "2s"',
            'false_alarms = "1/day"',
            "line 2: false_alarms: .* did you mean detect.false_alarms",
        ),
        ("10.0.0.0/24", "10.0.0/24", "line 7: points.cidr: .*10.0.0/24"),
        ('"1/day"', '"often"', "line 4: detect.false_alarms: 'often' is not"),
        ('name = "dns"\n', "", "line 8: points.name: this setting is required"),
        ('"dns"', '"Büro"', "already a point named 'Büro'"),
        ('"2s"', "2s", "line 2, column .* go in quotes"),
        ('"2s"', "\u201c2s\u201d", "line 2, column .* straight quotes"),
        ("port = 53", "[[exclude]]", "line 10: exclude: .* excludes all"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(AnomalyError, match=message):
        load(tmp_path, CLEAN.replace(old, new))


def test_an_option_replaces_one_setting_and_keeps_the_rest(tmp_path):
    profile = load(tmp_path, CLEAN)
    changed = profile.updated({"detect.timezone": "Europe/Oslo", "slot": None})
    assert (changed.detect.timezone, changed.slot, changed.points) == ("Europe/Oslo", 2, profile.points)
    assert changed.detect.false_alarms == 1 / 86400


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "configs").glob("*.toml")), ids=lambda p: p.name
)
def test_the_shipped_profiles_load_and_survive_an_option(path):
    profile = load_profile(path)
    assert profile.model_fields_set
    assert profile.updated({}) == profile
