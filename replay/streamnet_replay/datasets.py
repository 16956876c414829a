"""The public e-mail feeds: where they are published, and how to fetch and read them."""

import io
import tarfile
import tempfile
import urllib.request
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path

import numpy as np
import polars as pl
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from streamnet.model.durations import HOUR, SECOND
from streamnet_connectors.errors import InputError

EU, RADOSLAW = "email-Eu-core-temporal.txt.gz", "out.radoslaw_email"
IKENET, ENRON = "ikenet.csv", "enron_184.csv"

_TIMEOUT = 60  # seconds
_UNREADABLE = (
    *(OSError, EOFError, ValueError, LookupError),
    *(zlib.error, tarfile.TarError, MatReadError, pl.exceptions.PolarsError),
)


@dataclass(frozen=True)
class PublicFeed:
    url: str
    convert: Callable[[bytes], bytes]  # from the publisher's form to the file's
    read: Callable[[Path], pl.DataFrame]  # sender, recipient, time in nanoseconds


def read_mail(path: Path) -> pl.DataFrame:
    """A row per recipient: sender and recipient as text, and time in nanoseconds."""
    try:
        return _read(path)
    except _UNREADABLE as error:
        raise InputError(
            f"{path} is not the public file of that name ({_gist(error)}). "
            "Delete it and pass --download."
        ) from None


def download(path: Path) -> None:
    """Fetch the feed of that name. The file appears only once it is whole and readable."""
    feed = FEEDS[path.name]
    cure = f"Try again, or put {path.name} in {path.parent} by hand."
    try:
        with urllib.request.urlopen(feed.url, timeout=_TIMEOUT) as response:
            published = response.read()
    except (OSError, HTTPException) as error:
        raise InputError(f"Could not fetch {feed.url}: {_gist(error)}. {cure}") from None
    if not published:
        raise InputError(f"{feed.url} sent nothing. {cure}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".fetching-", dir=path.parent) as scratch:
            draft = Path(scratch) / path.name
            draft.write_bytes(feed.convert(published))
            _read(draft)
            draft.replace(path)
    except _UNREADABLE as error:
        raise InputError(f"Could not make {path} from {feed.url}: {_gist(error)}. {cure}") from None


def _read(path: Path) -> pl.DataFrame:
    mail = FEEDS[path.name].read(path)
    if mail.is_empty() or any(column.has_nulls() for column in mail):
        raise ValueError("it is empty, or has blank cells")
    mail.columns = ["sender", "recipient", "time"]
    return mail.cast(pl.Int64).cast({"sender": pl.String, "recipient": pl.String})


def _gist(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".") or type(error).__name__


def _read_edge_list(path: Path) -> pl.DataFrame:
    """Sender and recipient come first, and seconds last."""
    rows = np.loadtxt(path, np.int64, comments="%", usecols=(0, 1, -1), ndmin=2)
    return pl.DataFrame(rows * [1, 1, SECOND], orient="row")


def _read_ikenet(path: Path) -> pl.DataFrame:
    return pl.read_csv(path).select("sender", "receiver", (pl.col("hours") * float(HOUR)).round())


def _read_enron(path: Path) -> pl.DataFrame:
    """Rows from before 1998 carry a placeholder date, and are left out."""
    time = pl.col("time").str.to_datetime("%Y-%m-%d %H:%M:%S")
    return (
        pl.read_csv(path).filter(time.dt.year() >= 1998).select("from", "to", time.dt.epoch("ns"))
    )


def _unpack_konect(published: bytes) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(published)) as archive:
        for member in archive:
            if Path(member.name).name.startswith("out.") and (edges := archive.extractfile(member)):
                return edges.read()
    raise ValueError("the archive has no out.* file")


def _convert_ikenet(published: bytes) -> bytes:
    """From a MATLAB matrix of sender, receiver and hours, in which a row of zeros is no e-mail."""
    for rows in loadmat(io.BytesIO(published)).values():
        if np.shape(rows)[1:] == (3,):
            mail = pl.DataFrame(rows[rows[:, 0] > 0], ["sender", "receiver", "hours"], orient="row")
            return mail.cast({"sender": pl.Int64, "receiver": pl.Int64}).write_csv().encode()
    raise ValueError("it has no matrix of three columns")


def _convert_enron(published: bytes) -> bytes:
    """From lines of Unix seconds, sender and recipient."""
    rows = pl.DataFrame(
        np.loadtxt(io.BytesIO(published), np.int64, ndmin=2), ["time", "from", "to"], orient="row"
    )
    mail = rows.with_columns(pl.from_epoch("time"))
    return mail.write_csv(datetime_format="%Y-%m-%d %H:%M:%S").encode()


FEEDS = {
    EU: PublicFeed(f"https://snap.stanford.edu/data/{EU}", bytes, _read_edge_list),
    RADOSLAW: PublicFeed(
        "http://konect.cc/files/download.tsv.radoslaw_email.tar.bz2",
        _unpack_konect,
        _read_edge_list,
    ),
    IKENET: PublicFeed(
        "https://raw.githubusercontent.com/naratips/EnPGF/"
        "0213f74c457588becf90d40b1d29cfa92db78eb7/IkeNetcleaned.mat",
        _convert_ikenet,
        _read_ikenet,
    ),
    ENRON: PublicFeed(
        "https://www.cis.jhu.edu/~parky/Enron/execs.email.linesnum", _convert_enron, _read_enron
    ),
}
