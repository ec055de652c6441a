import json

import pytest
from click.testing import CliRunner

from anomaly.cli.main import main

PROBLEM = {"name": "walk", "counts": [[900, 100], [100, 300]], "rates": [0, 2], "service": 1, "buffer": 20}
LINE = json.dumps(PROBLEM)


def run(*arguments, text=None):
    return CliRunner().invoke(main, ["estimate", *map(str, arguments)], input=text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_line_out_for_each_line_in(tmp_path, encoding):
    path = tmp_path / "problems.jsonl"
    path.write_bytes(f"{LINE}\r\n\r\n{json.dumps(PROBLEM | {'service': 2})}".encode(encoding))
    result = run(path, "--json")
    first, second = map(json.loads, result.stdout.splitlines())
    assert result.exit_code == 0
    assert (first["name"], first["converged"], first["theta_star"]) == (
        "walk",
        True,
        pytest.approx(0.18232156),
    )
    assert first["log_p1"] < first["log_p2"] < first["log_p4"] < 0
    assert [second[key] for key in ("line", "theta_star", "log_p1", "log_p4")] == [3, None, None, None]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("{counts", "not a line of JSON"),
        ("[1]", "expected one JSON object"),
        ("[" * 100_000, "the JSON is nested too deeply"),
        ('{"counts": [[1]], "rates": [1]}', "service and buffer are missing"),
        (LINE.replace("900", "NaN"), "counts[0][0] must be finite"),
        (LINE.replace("20}", '"10MB"}'), "buffer must be a number"),
    ],
    ids=range(6),
)
def test_a_bad_line_is_named_and_the_rest_are_solved(line, cause):
    result = run("-", "--json", text=f"{LINE}\n{line}\n{LINE}\n")
    assert result.exit_code == 1
    assert f"standard input: line 2: {cause}" in result.stderr
    assert ["log_p2" in json.loads(each) for each in result.stdout.splitlines()] == [True, False, True]


def test_the_table_shows_probabilities_and_keeps_names_as_text():
    stalling = PROBLEM | {"name": "a\x1b[2J", "buffer": 500}
    row = run("-", "--solver", "a", text=json.dumps(stalling)).stdout.splitlines()[1]
    assert row.split()[:2] == ["0.182322", "2.57e-40"]
    assert row.endswith(r"a\x1b[2J (NOT CONVERGED)")


def test_no_file_and_an_empty_file_are_errors(tmp_path):
    assert "No such file" in run(tmp_path / "absent.jsonl").stderr
    assert "there is no problem in it" in run("-", text="\n").stderr


def test_a_file_of_another_kind_is_given_up_on():
    result = run("-", text="time,value\n" * 50)
    assert result.exit_code == 1 and "this is not JSON Lines" in result.stderr
    assert len(result.stderr.splitlines()) < 20
    assert run("-", text=b"\xd4\xc3\xb2\xa1\2\0\4\0\n" * 50).stderr.count("Error") == 1


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (json.dumps(PROBLEM, indent=2), 1),
        (json.dumps([PROBLEM] * 2), 2),
        (json.dumps([PROBLEM] * 2, indent=2), 2),
        (f"# links\n{LINE}\n// again\n{LINE}\n", 2),
    ],
    ids=range(4),
)
def test_arrays_indented_objects_and_comments(text, count):
    result = run("-", "--json", text=text)
    thetas = [json.loads(line)["theta_star"] for line in result.stdout.splitlines()]
    assert (result.exit_code, thetas) == (0, [pytest.approx(0.18232156)] * count)
