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
from streamnet_connectors.polled.retry import OutageError
from streamnet_connectors.tls import tls_context, untrusted
from streamnet_connectors.wording import quoted

_TIMEOUT = 60  # seconds
_TRY_LATER = re.compile(r"\[(?:UNAVAILABLE|INUSE|LIMIT|SERVERBUG)\]")  # RFC 5530

T = TypeVar("T")


class ImapConnection:
    """Sends commands to one folder, and connects and logs in whenever it has to.

    No message quotes the server, which might repeat the password.
    """

    def __init__(self, folder: ImapFolder, options: SourceOptions) -> None:
        if not options.imap_password:
            raise InputError(f"The {folder} needs a password. Set STREAMNET_IMAP_PASSWORD.")
        if re.search("[\0\r\n\ud800-\udfff]", options.imap_password):
            raise InputError(
                "STREAMNET_IMAP_PASSWORD has a line break, or is not UTF-8. Set it anew."
            )
        # The library logs the whole exchange when debugging.
        logging.getLogger("imapclient").setLevel(logging.ERROR)
        self.validity = 0  # the folder's UIDVALIDITY, when it was last opened
        self.size = 0  # its messages, then
        self._folder = folder
        self._password = options.imap_password
        self._server = f"{folder.host}:{folder.port}"
        self._context = tls_context(options.access)
        self._client: Any = None

    def request(self, question: Callable[[Any], T], *, reopen: bool = False) -> T:
        """Call `question` with the connected client, and return its result.

        Raises `OutageError` or `InputError`. Opening the folder again shows what is new.
        """
        answered = self._client is not None
        try:
            if self._client is None:
                self._connect()
                reopen = True
            if reopen:
                self._open()
            return question(self._client)
        except InputError:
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
            answered |= bool(_TRY_LATER.search(str(error)))
            message = f"The IMAP server {self._server} does not answer ({cause})."
            raise OutageError(message, answered=answered) from None

    def close(self) -> None:
        """Drop the connection. The next request makes a new one."""
        client = self._client
        self._client = None
        if client:
            with suppress(OSError, exceptions.IMAPClientError):
                client.shutdown()

    def _connect(self) -> None:
        folder = self._folder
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
            if client.has_capability("AUTH=PLAIN"):
                client.plain_login(folder.user, self._password)
            else:  # imaplib quotes the password, but not the user
                client.login(
                    '"{}"'.format(re.sub(r'["\\]', r"\\\g<0>", folder.user)), self._password
                )
        except exceptions.LoginError as error:
            if _is_transient(error):
                raise
            raise InputError(
                f"{self._server} refused the login of {folder.user}. Check the name and "
                "STREAMNET_IMAP_PASSWORD. Some providers take only an app password."
            ) from None

    def _open(self) -> None:
        try:
            status = self._client.select_folder(self._folder.name, readonly=True)
        except exceptions.IMAPClientError as error:
            if _is_transient(error):
                raise
            names = [quoted(name) for _, _, name in self._client.list_folders()[:40]]
            raise InputError(
                f"Cannot open the {self._folder}. End the address with one of {', '.join(names)}."
            ) from None
        self.validity = status.get(b"UIDVALIDITY", 0)
        self.size = status.get(b"EXISTS", 0)


def _is_transient(error: Exception) -> bool:
    """Whether a command failed for a broken connection or a busy server, and was not refused."""
    broken = any(isinstance(e, exceptions.IMAPClientAbortError) for e in (error, error.__context__))
    return broken or bool(_TRY_LATER.search(str(error)))
