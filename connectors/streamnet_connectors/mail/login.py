"""Signs in to an IMAP server, with a password or with OAuth 2 tokens."""

import re
from typing import Any

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import SourceOptions
from streamnet_connectors.mail.address import ImapFolder
from streamnet_connectors.oauth import TokenSource, TokenUnavailableError
from streamnet_connectors.polled.retry import OutageError


class PasswordLogin:
    """A login by SASL PLAIN, or by LOGIN where the server lacks that."""

    cure = (
        "Check the name and STREAMNET_IMAP_PASSWORD. Some providers take only an app password, "
        "or only OAuth: see --oauth-token-url."
    )

    def __init__(self, user: str, password: str) -> None:
        if re.search("[\0\r\n\ud800-\udfff]", password):
            raise InputError(
                "STREAMNET_IMAP_PASSWORD has a line break, or is not UTF-8. Set it anew."
            )
        self._user = user
        self._password = password

    def prepare(self) -> None:
        """Do nothing, as the password is at hand."""

    def send(self, client: Any) -> None:
        """Sign in on a connection that has TLS."""
        if client.has_capability("AUTH=PLAIN"):
            client.plain_login(self._user, self._password)
        else:  # imaplib quotes the password, but not the user
            client.login('"{}"'.format(re.sub(r'["\\]', r"\\\g<0>", self._user)), self._password)

    def renew(self) -> bool:
        """Return False, as a refused password would be the same the next time."""
        return False


class TokenLogin:
    """A login by XOAUTH2, which Microsoft and Google take, or else by OAUTHBEARER (RFC 7628)."""

    cure = "Check the name and --oauth-scope, and that the client may read this mailbox."

    def __init__(self, folder: ImapFolder, tokens: TokenSource) -> None:
        self._folder = folder
        self._tokens = tokens
        self._token = ""
        self._accepted = ""  # the latest token that the server took

    def prepare(self) -> None:
        """Get a token, before there is a connection that would have to wait for it."""
        try:
            self._token = self._tokens.token()
        except TokenUnavailableError as error:
            raise OutageError(str(error)) from None

    def send(self, client: Any) -> None:
        """Sign in on a connection that has TLS."""
        folder = self._folder
        bearer = f"auth=Bearer {self._token}\1\1"
        if client.has_capability("AUTH=XOAUTH2"):
            mechanism = "XOAUTH2"
            answers = [f"user={folder.user}\1{bearer}"]
            giving_up = ""
        elif client.has_capability("AUTH=OAUTHBEARER"):
            mechanism = "OAUTHBEARER"
            user = folder.user.replace("=", "=3D").replace(",", "=2C")
            answers = [f"n,a={user},\1host={folder.host}\1port={folder.port}\1{bearer}"]
            giving_up = "\1"
        else:
            raise InputError(
                f"{folder.host} offers neither XOAUTH2 nor OAUTHBEARER. Set "
                "STREAMNET_IMAP_PASSWORD."
            )
        # A second challenge is a refusal, which the server completes once it is acknowledged.
        client.sasl_login(mechanism, lambda challenge: answers.pop() if answers else giving_up)
        self._accepted = self._token

    def renew(self) -> bool:
        """Drop a refused token, and return whether it once worked, so that a new one may."""
        self._tokens.discard()
        worked = self._accepted == self._token
        self._accepted = ""
        return worked


def login_for(folder: ImapFolder, options: SourceOptions) -> PasswordLogin | TokenLogin:
    """Return the login that the options give. A password wins, as OAuth may be for a broker."""
    if options.imap_password:
        return PasswordLogin(folder.user, options.imap_password)
    if options.access.oauth_token_url:
        return TokenLogin(folder, TokenSource(options.access))
    raise InputError(
        f"The {folder} needs a login. Set STREAMNET_IMAP_PASSWORD, or pass --oauth-token-url."
    )
