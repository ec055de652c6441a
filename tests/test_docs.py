"""The manual is run, not just read."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import click
import pytest

from anomaly.cli.main import COMMANDS, main
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.runtime.toml_file import settings_under
from tests.support.commands import anomaly

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [body.replace("\\\n", " ") for kind, body in FENCE.findall(page.read_text()) if kind == language]


def pages_with(language):
    pages = [page for page in PAGES if language is None or blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def command_named(name):
    return main.get_command(click.Context(main), name)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("manual")
    anomaly("demo", "--out", path / "demo")
    return path


@pages_with("console")
def test_console_blocks_run(page, folder):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in re.findall(r"^\$ (.*)", "".join(blocks(page, "console")), re.MULTILINE):
        done = subprocess.run(["bash", "-c", line], cwd=folder, env=env, capture_output=True, text=True)
        if done.returncode == 127 and not line.startswith("anomaly"):
            pytest.skip(done.stderr.strip())
        assert done.returncode == 0, f"{line}\n{done.stderr}"


@pages_with("python")
def test_python_blocks_run(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    exec("\n".join(blocks(page, "python")), {})


@pages_with("sh")
def test_other_commands_have_the_options_shown(page):
    for name, rest in re.findall(r"(?<![\w/.-])anomaly ([a-z]+)\b([^|#&;\n]*)", "".join(blocks(page, "sh"))):
        assert name in COMMANDS
        command = command_named(name)
        command.make_parser(click.Context(command)).parse_args(shlex.split(rest))


@pages_with("toml")
def test_toml_blocks_are_profiles_or_parts_of_pipelines(page):
    for block in blocks(page, "toml"):
        values = tomllib.loads(block)
        if values.keys() <= Profile.model_fields.keys() and not isinstance(values.get("alerts"), list):
            Profile.model_validate(values)
        else:
            assert values.keys() <= Pipeline.model_fields.keys()


@pages_with(None)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!\w+://)([^)#]*)(?:#([^)]*))?\)", FENCE.sub("", page.read_text())
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_every_page_option_and_setting_is_in_the_manual():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if str(page.relative_to(ROOT)) not in readme] == []
    options = {flag for name in COMMANDS for each in command_named(name).params for flag in each.opts}
    assert [flag for flag in options if flag.startswith("--") and flag not in MANUAL] == []
    assert [name for name in settings_under(Pipeline) if not re.search(rf"[`\[.]{name}\b", MANUAL)] == []
