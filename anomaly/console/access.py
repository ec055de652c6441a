"""Who may reach the console: the address it listens on, the names it answers to, and the token."""

import hashlib
import hmac
import re
import socket
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network

from starlette.datastructures import Headers

from anomaly.core.errors import AnomalyError
from anomaly.core.text import matches_wildcards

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
    user_header: str | None = None  # in which a trusted proxy names the user
    proxies: tuple[str, ...] = ()  # by default loopback
    read_only: tuple[str, ...] = ()  # names, in which `*` stands for any text
    analysts: tuple[str, ...] = ()  # if any are given, all others may only read

    def __post_init__(self) -> None:
        for proxy in self.proxies:
            try:
                ip_network(proxy, strict=False)
            except ValueError:
                raise AnomalyError(f"--proxy: {proxy!r} is not an address or a network") from None
        if (self.proxies or self.read_only or self.analysts) and not self.user_header:
            raise AnomalyError("--proxy, --read-only and --analyst go with --user-header")
        if self.token is None and not self.user_header and not is_loopback(self.host):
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

    def user_of(self, client: str, headers: Headers) -> str | None:
        """The header counts only from the proxy, and only if it comes once."""
        names = headers.getlist(self.user_header) if self.user_header else []
        if len(names) != 1 or not _is_address(client):
            return None
        trusted = [ip_address(client) in ip_network(proxy, strict=False) for proxy in self.proxies]
        name = names[0].encode("latin-1").decode(errors="replace").strip()[:80]
        return name or None if any(trusted or [is_loopback(client)]) else None

    def may_write(self, user: str) -> bool:
        def is_among(names: tuple[str, ...]) -> bool:
            return any(matches_wildcards(name.casefold(), user.casefold()) for name in names)

        return (
            is_among(self.analysts) and not is_among(self.read_only)
            if self.analysts
            else not is_among(self.read_only)
        )

    def is_token(self, offered: str) -> bool:
        return self.token is not None and _same(offered, self.token)

    @property
    def cookie(self) -> tuple[str, str]:
        """Its name and value. Cookies ignore ports, so each token needs a name of its own."""
        return f"anomaly-{self._derived('name')[:8]}", self._derived("session")

    def admits(self, authorization: str, cookies: dict[str, str]) -> bool:
        if self.token is None:
            return not self.user_header
        scheme, _, offered = authorization.partition(" ")
        name, value = self.cookie
        return (scheme.lower() == "bearer" and self.is_token(offered)) or _same(cookies.get(name, ""), value)

    def _derived(self, purpose: str) -> str:
        return hmac.new((self.token or "").encode(), purpose.encode(), hashlib.sha256).hexdigest()


def _same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())
