import pytest

from anomaly.core import units


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (units.parse_duration, "10"),
        (units.parse_duration, "-1s"),
        (units.parse_duration, "1,5s"),
        (units.parse_duration, "1e999s"),
        (units.parse_frequency, "0/week"),
        (units.parse_frequency, "1/0s"),
        (units.parse_frequency, "weekly"),
        (units.parse_size, "10 apples"),
        (units.parse_bandwidth, "1000"),
        (units.parse_bandwidth, "1G"),
    ],
)
def test_doubtful_quantities_are_refused(parse, text):
    with pytest.raises(ValueError, match=r"such as|as in|zero"):
        parse(text)


def test_bits_and_bytes_differ_by_the_case_of_b():
    assert (
        units.parse_bandwidth("8Mb/s") == units.parse_bandwidth("1MB/s") == units.parse_bandwidth("8 MBIT/S")
    )
