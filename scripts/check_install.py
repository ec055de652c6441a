"""Install the project as a user would, away from the checkout, and try the demo, a report and the console.

Usage: python scripts/check_install.py [--git] [PYTHON]
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def run(*words: object, cwd: Path) -> str:
    done = subprocess.run([str(word) for word in words], cwd=cwd, capture_output=True, text=True, timeout=600)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, words))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def require(condition: object, what: str) -> None:
    if not condition:
        sys.exit(f"The installed package failed: expected {what}.")


def build_wheel(python: Path, folder: Path) -> Path:
    """From a copy, so that what an earlier build left behind cannot stand in for a missing file."""
    source = folder / "source"
    shutil.copytree(CHECKOUT / "anomaly", source / "anomaly", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, source)
    run(python, "-m", "pip", "wheel", "--no-deps", source, cwd=folder)
    return next(folder.glob("*.whl"))


def try_console(anomaly: Path, folder: Path) -> None:
    command = [str(anomaly), "serve", "demo/alerts.db", "--port", "0"]
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
        try:
            said = (re.search(r"http://127\.0\.0\.1:\d+", line) for line in server.stderr or ())
            address = next((match[0] for match in said if match), "")
            require(address, "the console to say where it listens")
            page = fetch(address, timeout=60).read().decode()
            assets = re.findall(r'(?:src|href)="/?([^"#]+\.(?:js|css)[^"]*)"', page)
            require(
                assets and all(fetch(f"{address}/{each}", timeout=60).read() for each in assets), "assets"
            )
            require(b"SYN flood" in fetch(f"{address}/api/v1/alerts", timeout=60).read(), "the demo's alerts")
        finally:
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--git", action="store_true", help="install the last commit by git URL, not a wheel")
    parser.add_argument("python", nargs="?", default=sys.executable)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(arguments.python, "-m", "venv", "env", cwd=folder)
        python, anomaly = folder / "env/bin/python", folder / "env/bin/anomaly"
        package = f"git+{CHECKOUT.as_uri()}" if arguments.git else build_wheel(python, folder)
        run(python, "-m", "pip", "install", "--no-compile", package, cwd=folder)

        require("Compiling" in run(anomaly, "demo", cwd=folder), "the first demo to say that it compiles")
        said = run(
            anomaly, "replay", "demo/capture.pcap", "--alerts", "a.jsonl", "--report", "r.html", cwd=folder
        )
        require("Compiling" not in said, "the second run to use the cache")
        first = json.loads((folder / "a.jsonl").read_text().splitlines()[0])
        require(first["id"] in (folder / "r.html").read_text(), "the alerts in the report")
        try_console(anomaly, folder)
        how = "a git URL" if arguments.git else "a wheel"
        print(
            f"Installed from {how} on {run(python, '-V', cwd=folder).strip()}: demo, report and console work."
        )


if __name__ == "__main__":
    main()
