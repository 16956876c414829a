"""The address of a dataset."""

import re
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from streamnet_connectors.errors import InputError
from streamnet_connectors.tls import is_loopback

_ID = r"(?P<id>[a-z0-9]{4}-[a-z0-9]{4})"
# An endpoint, a download link, or the dataset's page.
_PATHS = (
    rf"/(?:resource|d)/{_ID}(?:\.\w+)?/?",
    rf"/api/(?:v3/)?views/{_ID}(?:[./].*)?",
    rf"/[^/]+/[^/]+/{_ID}(?:/\w*)?",
)
# What a download link says about its file. On a SODA 2 endpoint, each could be a column.
_DOWNLOAD_OPTIONS = {
    *("api_foundry", "bom", "cacheBust", "date", "delimiter", "format", "fourfour", "method"),
    *("pageNumber", "pageSize", "sorting"),
}
_HOST = re.compile(r"(?:\[[0-9a-f:.]+\]|[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*)(?::([0-9]{1,5}))?")


@dataclass(frozen=True)
class SocrataDataset:
    """A dataset on a portal, with any filters on its rows."""

    origin: str  # like https://data.example.org
    id: str
    filters: tuple[tuple[str, str], ...]  # the address's own $where, $q and column=value
    soda3: bool = False  # whether the address is one of that API

    def __str__(self) -> str:
        filters = " and ".join(f"{name}={value}" for name, value in self.filters)
        where = f" with {filters}" if filters else ""
        return f"dataset {self.id} at {urlsplit(self.origin).hostname}{where}"


def parse_dataset(address: str) -> SocrataDataset:
    """Parse the address of a dataset's endpoint, download link or page.

    No message repeats the address, since a token could be anywhere in a wrong one.
    """
    wrong = InputError(
        "The address is not a Socrata dataset, like https://data.cityofchicago.org/resource/"
        "ijzp-q8t2.json. If it is a file, download it first."
    )
    try:
        parts = urlsplit(address.encode().decode(), allow_fragments=False)
    except ValueError:
        raise wrong from None
    query = parse_qsl(parts.query)
    if "@" in parts.netloc or any("app_token" in name.lower() for name, _ in query):
        raise InputError(
            "The address holds a token or a login. Take it out, and set STREAMNET_APP_TOKEN."
        )
    found = next(filter(None, (re.fullmatch(path, parts.path) for path in _PATHS)), None)
    host = _HOST.fullmatch(parts.netloc.lower())
    if not found or not host or not 0 < int(host[1] or 1) < 65536:
        raise wrong
    if parts.scheme != "https" and not is_loopback(parts.hostname):
        raise InputError("A portal on another machine is read only over TLS. Write https://.")
    is_download = parts.path.startswith("/api/")
    ignored = {"accessType", "$$bom", *(_DOWNLOAD_OPTIONS if is_download else ())}
    filters = tuple(sorted(pair for pair in query if pair[0] not in ignored))
    names = {name for name, _ in filters} - {"$where", "$q"}
    if any(name.startswith("$") for name in names) or (is_download and "query" in names):
        raise InputError(
            "The address may filter rows with $where, $q or column=value. Take its other "
            "parameters out: streamnet selects, orders and pages by itself."
        )
    soda3 = parts.path.startswith("/api/v3/")
    return SocrataDataset(f"{parts.scheme}://{host[0]}", found["id"], filters, soda3)
