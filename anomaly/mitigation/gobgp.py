"""GoBGP, through its own command. Announcing or withdrawing twice does no harm."""

import shutil
import subprocess

from anomaly.core.errors import AnomalyError
from anomaly.mitigation.routes import Route

_SECONDS = 10


class GoBgp:
    def __init__(self, address: str) -> None:
        if not (program := shutil.which("gobgp")):
            raise AnomalyError(
                "mitigation needs GoBGP's gobgp command on the PATH (Debian: apt install gobgpd)"
            )
        host, _, port = address.rpartition(":")
        self._address, self._command = address, [program, "-u", host.strip("[]"), "-p", port, "global"]

    def check(self) -> None:
        self._run()

    def announce(self, route: Route) -> None:
        self._run("rib", "-a", route.family, "add", *route.words)

    def withdraw(self, route: Route) -> None:
        self._run("rib", "-a", route.family, "del", *route.words)

    def _run(self, *words: str) -> None:
        try:
            done = subprocess.run([*self._command, *words], capture_output=True, text=True, timeout=_SECONDS)
        except (OSError, subprocess.TimeoutExpired):
            raise AnomalyError(f"gobgpd at {self._address} does not answer") from None
        if done.returncode:
            cause = (done.stderr or done.stdout).strip().partition("\n")[0][:200]
            raise AnomalyError(f"gobgpd at {self._address}: {cause}")
