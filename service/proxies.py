"""Which proxy, if any, the environment names for an address.

httpx and websockets each read these variables in their own way. Neither takes address ranges in
NO_PROXY, and httpx fails on some entries even for hosts that they do not concern.
"""

import contextlib
import ipaddress
from urllib.parse import SplitResult, urlsplit
from urllib.request import getproxies

from service.errors import InvalidError

_SCHEMES = ("http", "https", "socks5", "socks5h")
_PORTS = {"http": 80, "https": 443}


def proxy_for(url: str) -> str | None:
    """No error quotes the proxy's address, which may hold a password."""
    target, proxies = urlsplit(url), getproxies()
    scheme = target.scheme if proxies.get(target.scheme) else "all"
    exempt = proxies.get("no", "").replace(",", " ").split()
    if not proxies.get(scheme) or any(_exempts(entry, target) for entry in exempt):
        return None
    proxy = proxies[scheme] if "://" in proxies[scheme] else f"http://{proxies[scheme]}"
    with contextlib.suppress(ValueError):
        parts = urlsplit(proxy)
        # Desktops set a bare socks://.
        parts = parts._replace(scheme="socks5") if parts.scheme == "socks" else parts
        if parts.scheme in _SCHEMES and parts.hostname and parts.port != 0:
            return parts.geturl()
    raise InvalidError(
        f"{scheme.upper()}_PROXY must be an address that begins with http://, https:// or socks5://"
        f": fix it, or add {target.hostname} to NO_PROXY"
    )


def _exempts(entry: str, target: SplitResult) -> bool:
    """An entry that cannot be read exempts nothing."""
    host = (target.hostname or "").rstrip(".")
    with contextlib.suppress(ValueError):
        network = ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
        # "[::1]:80" would otherwise pass for the address ::1:80.
        if "]:" not in entry:
            return ipaddress.ip_address(host) in network
    with contextlib.suppress(ValueError):
        rule = urlsplit(entry if "://" in entry else f"//{entry}")
        return (
            rule.scheme in ("", "all", target.scheme)
            and rule.port in (None, target.port or _PORTS.get(target.scheme))
            and _is_within(host, (rule.hostname or "").rstrip("."))
        )
    return False


def _is_within(host: str, domain: str) -> bool:
    if domain.startswith((".", "*.")):
        return host.endswith(domain.removeprefix("*"))
    return domain in ("*", host) or host.endswith(f".{domain}")
