"""Who may ask what. A page from elsewhere, open in the same browser, can neither read nor steer."""

import hashlib
import hmac
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import urlsplit

LOOPBACK_NAMES = frozenset({"localhost", "127.0.0.1", "::1"})

# The only inline styles of plotly.js: an element that it leaves empty, exponents, and bold text.
_INLINE_STYLES = " ".join(
    f"'sha256-{b64encode(hashlib.sha256(text).digest()).decode()}'"
    for text in (b"", b"font-size:70%", b"font-weight:bold")
)

HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-hashes' {_INLINE_STYLES}; "
        "connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True, slots=True)
class Guard:
    hosts: frozenset[str]  # in lower case, with no port: a published or tunnelled one differs from ours
    token: str | None  # None where there is nothing to steer

    def objection(self, path: str, headers: Mapping[str, str]) -> str | None:
        if path == "/healthz":  # it tells nothing, and a probe may come under any name
            return None
        host = headers.get("Host", "")
        # A stranger's name that resolves to this machine (DNS rebinding) ends here.
        if host_name(host) not in self.hosts:
            return "this host name is not allowed; start the dashboard with --allow-host NAME to admit it"
        is_own_origin = headers.get("Origin") in (None, f"http://{host}", f"https://{host}")
        # Browsers send no Origin for an image or a script. A link to the page itself is fine.
        is_own_site = headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin") or path == "/"
        return None if is_own_origin and is_own_site else "requests from other origins are refused"

    def has_token(self, headers: Mapping[str, str]) -> bool:
        given = headers.get("Authorization", "").encode(errors="replace")
        return self.token is not None and hmac.compare_digest(given, f"Bearer {self.token}".encode())


def host_name(host: str) -> str | None:
    """The name in `NAME` or `NAME:PORT`, or None if it is neither."""
    try:
        parts = urlsplit(f"//{host}")
        _ = parts.port
    except ValueError:
        return None
    return parts.hostname if parts.netloc == host and "@" not in host else None
