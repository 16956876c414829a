"""A read-only connection to an IMAP folder, which is made again when it breaks."""

import logging
import re
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from imapclient import IMAPClient, exceptions

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import SourceOptions
from streamnet_connectors.mail.address import ImapFolder
from streamnet_connectors.mail.login import login_for
from streamnet_connectors.polled.retry import OutageError
from streamnet_connectors.tls import tls_context, untrusted
from streamnet_connectors.wording import quoted

_TIMEOUT = 60  # seconds
# RFC 5530's codes, and the words of Gmail and Exchange, which give none.
_TRY_LATER = re.compile(
    r"(?i)\[(?:UNAVAILABLE|INUSE|LIMIT|SERVERBUG)\]|too many .*connections|server unavailable"
)
_WRONG_LOGIN = re.compile(r"\[(?:AUTHENTICATIONFAILED|AUTHORIZATIONFAILED|EXPIRED)\]")

T = TypeVar("T")


class CommandFailedError(OutageError):
    """The folder was open, and the server refused a command or hung up on it."""

    def __init__(self, message: str, *, busy: bool) -> None:
        super().__init__(message, answered=True)
        self.busy = busy  # the server put it down to its own state


class ImapConnection:
    """Sends commands to one folder, and connects and logs in whenever it has to.

    No message quotes the server, which might repeat the password or the token.
    """

    def __init__(self, folder: ImapFolder, options: SourceOptions) -> None:
        self._login = login_for(folder, options)
        # The library logs the whole exchange when debugging.
        logging.getLogger("imapclient").setLevel(logging.ERROR)
        self.validity = 0  # the folder's UIDVALIDITY, when it was last opened
        self.size = 0  # its messages, then
        self._folder = folder
        self._has_worked = False  # whether the folder was ever opened
        self._server = f"{folder.host}:{folder.port}"
        self._context = tls_context(options.access)
        self._client: Any = None

    def request(self, question: Callable[[Any], T], *, reopen: bool = False) -> T:
        """Call `question` with the connected client, and return its result.

        Raises `OutageError` or `InputError`. Opening the folder again shows what is new.
        """
        answered = self._client is not None
        is_open = False
        try:
            if self._client is None:
                self._connect()
                reopen = True
            if reopen:
                self._open()
            is_open = True
            return question(self._client)
        except (InputError, OutageError):
            self.close()
            raise
        except ssl.SSLCertVerificationError as error:
            raise untrusted(self._server, error) from None
        except UnicodeError:
            raise InputError(
                f"{self._server} is no host name, or takes only ASCII in a login. Check the "
                "address and STREAMNET_IMAP_PASSWORD."
            ) from None
        except (OSError, exceptions.IMAPClientError) as error:
            self.close()
            if getattr(error, "reason", None) == "WRONG_VERSION_NUMBER" and not answered:
                raise InputError(
                    f"{self._server} does not start with TLS. Use its port for TLS, which is "
                    "usually 993, or write imap:// for STARTTLS."
                ) from None
            cause = getattr(error, "strerror", None) or "it broke off, or turned a command down"
            busy = bool(_TRY_LATER.search(str(error)))
            message = f"The IMAP server {self._server} does not answer ({cause})."
            if is_open:
                raise CommandFailedError(message, busy=busy) from None
            raise OutageError(message, answered=answered or busy) from None

    def close(self) -> None:
        """Drop the connection. The next request makes a new one."""
        client = self._client
        self._client = None
        if client:
            with suppress(OSError, exceptions.IMAPClientError):
                client.shutdown()

    def _connect(self) -> None:
        folder = self._folder
        self._login.prepare()
        client = self._client = IMAPClient(
            folder.host,
            folder.port,
            ssl=not folder.starttls,
            ssl_context=self._context,
            timeout=_TIMEOUT,
        )
        client.normalise_times = False
        if folder.starttls:
            if not client.has_capability("STARTTLS"):
                raise InputError(
                    f"{self._server} does not offer STARTTLS, and a password is never sent in the "
                    "clear. Try imaps:// on port 993."
                )
            client.starttls(self._context)
        try:
            self._login.send(client)
        except exceptions.IMAPClientError as error:
            if _is_transient(error):
                raise
            refusal = f"{self._server} refused the login of {folder.user}"
            # Once a login has worked, only the server's plain word shows that it is wrong now.
            if self._login.renew() or (self._has_worked and not _WRONG_LOGIN.search(str(error))):
                raise OutageError(f"{refusal}, which has worked before.", answered=True) from None
            raise InputError(f"{refusal}. {self._login.cure}") from None

    def _open(self) -> None:
        try:
            status = self._client.select_folder(self._folder.name, readonly=True)
        except exceptions.IMAPClientError as error:
            if _is_transient(error):
                raise
            if self._has_worked:
                message = f"The {self._folder} cannot be opened, though it could before."
                raise OutageError(message, answered=True) from None
            if "authenticated but not connected" in str(error):  # Exchange's way to deny access
                raise InputError(f"Cannot open the {self._folder}. {self._login.cure}") from None
            names = [quoted(name) for _, _, name in self._client.list_folders()[:40]]
            raise InputError(
                f"Cannot open the {self._folder}. End the address with one of {', '.join(names)}."
            ) from None
        self._has_worked = True
        self.validity = status.get(b"UIDVALIDITY", 0)
        self.size = status.get(b"EXISTS", 0)


def _is_transient(error: Exception) -> bool:
    """Whether a command failed for a broken connection or a busy server, and was not refused."""
    broken = any(isinstance(e, exceptions.IMAPClientAbortError) for e in (error, error.__context__))
    return broken or bool(_TRY_LATER.search(str(error)))
