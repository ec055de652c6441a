"""Who may reach the console: the address it listens on, the names it answers to, and the token."""

import hashlib
import hmac
import re
import socket
from dataclasses import dataclass, field
from ipaddress import ip_address

from anomaly.core.errors import AnomalyError

SHORTEST_TOKEN = 16
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d+)?", re.ASCII)
_MAKE_A_TOKEN = "python3 -c 'import secrets; print(secrets.token_urlsafe())'"


def is_loopback(host: str) -> bool:
    """By its text alone: what a name resolves to can change.

    >>> [is_loopback(host) for host in ("localhost", "127.0.0.2", "::1", "0.0.0.0", "", "example.org")]
    [True, True, True, False, False, False]
    """
    return host.lower() == "localhost" or (_is_address(host) and ip_address(host).is_loopback)


def _is_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def _name_in(header: str) -> str | None:
    match = _HOST_HEADER.fullmatch(header.lower())
    return match and (match[1] or match[2])


@dataclass(frozen=True)
class Access:
    host: str = "127.0.0.1"
    token: str | None = field(default=None, repr=False)
    other_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.token is None and not is_loopback(self.host):
            raise AnomalyError(
                f"refusing to listen on {self.host!r} without a token: anyone who can reach it could read "
                "and close your alerts. Set ANOMALY_TOKEN or --token, for example to the output of"
                f"\n  {_MAKE_A_TOKEN}"
            )
        if self.token is not None and not re.fullmatch(f"[!-~]{{{SHORTEST_TOKEN},}}", self.token):
            raise AnomalyError(
                f"the token needs at least {SHORTEST_TOKEN} ASCII characters, without spaces. This makes one:"
                f"\n  {_MAKE_A_TOKEN}"
            )
        for name in self.other_names:
            if not _name_in(name):
                raise AnomalyError(f"--allow-host: {name!r} is not a host's name, such as soc.example.org")

    def answers_to(self, host_header: str) -> bool:
        """A page that has its own name resolve to this machine still sends that name, and is refused."""
        name = _name_in(host_header)
        if name is None:
            return False
        if is_loopback(name) or name in map(_name_in, self.other_names):
            return True
        own_names = self.host.lower(), socket.gethostname().lower()
        return not is_loopback(self.host) and (_is_address(name) or name in own_names)

    def is_token(self, offered: str) -> bool:
        return self.token is not None and _same(offered, self.token)

    @property
    def cookie(self) -> tuple[str, str]:
        """Its name and value. Cookies ignore ports, so each token needs a name of its own."""
        return f"anomaly-{self._derived('name')[:8]}", self._derived("session")

    def admits(self, authorization: str, cookies: dict[str, str]) -> bool:
        if self.token is None:
            return True
        scheme, _, offered = authorization.partition(" ")
        name, value = self.cookie
        return (scheme.lower() == "bearer" and self.is_token(offered)) or _same(cookies.get(name, ""), value)

    def _derived(self, purpose: str) -> str:
        return hmac.new((self.token or "").encode(), purpose.encode(), hashlib.sha256).hexdigest()


def _same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())
