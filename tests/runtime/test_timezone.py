import pytest
from pydantic import ValidationError

from anomaly.detect.settings import DetectSettings
from anomaly.runtime.profile import Profile

OSLO, LIMA = "Europe/Oslo", "America/Lima"


@pytest.mark.parametrize(
    ("settings", "of_seasons", "of_logs"),
    [
        ({}, "UTC", "UTC"),
        ({"timezone": OSLO}, OSLO, OSLO),
        ({"timezone": OSLO, "detect": DetectSettings(accept_after=60)}, OSLO, OSLO),
        ({"timezone": OSLO, "input": {"logs": {"timezone": LIMA}}}, OSLO, LIMA),
        ({"timezone": OSLO, "detect": {"timezone": "utc"}}, "UTC", OSLO),
        ({"detect": {"timezone": LIMA}}, LIMA, "UTC"),
    ],
)
def test_a_profiles_zone_holds_wherever_no_other_is_given(settings, of_seasons, of_logs):
    profile = Profile(**settings)
    for each in profile, profile.updated({"slot": "2s"}), Profile(**profile.model_dump()):
        assert (each.detect.timezone, each.input.logs.timezone) == (of_seasons, of_logs)


def test_an_unknown_zone_is_reported_once():
    with pytest.raises(ValidationError, match="'Mars' is not a time zone") as raised:
        Profile(timezone="Mars")
    assert [error["loc"] for error in raised.value.errors()] == [("timezone",)]
