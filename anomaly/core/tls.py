"""Whom TLS connections trust."""

import ssl
from pathlib import Path


def trusting_context(ca_file: Path | None = None) -> ssl.SSLContext:
    """As before Python 3.13, whose strict checks refuse most private authorities that OpenSSL accepts."""
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def default_authorities() -> str | None:
    """Those that Python trusts, for a library with an OpenSSL of its own. SSL_CERT_FILE comes first."""
    paths = ssl.get_default_verify_paths()
    is_folder_chosen = paths.capath != paths.openssl_capath and paths.cafile in (None, paths.openssl_cafile)
    return (paths.capath if is_folder_chosen else None) or paths.cafile or paths.capath
