"""The TLS settings of a connection to a server."""

import ipaddress
import ssl

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import Access


def tls_context(access: Access) -> ssl.SSLContext:
    """Build a client's TLS context, which checks the server's certificate and host name."""
    flag = f"--tls-ca {access.tls_ca}"
    need = "certificates"
    try:
        context = ssl.create_default_context(cafile=access.tls_ca)
        if access.tls_ca:
            # Python 3.13 refuses an authority with no key-usage extension, as `openssl req` makes
            # them. One that the user has named is trusted as it is.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if access.tls_cert:
            flag = f"--tls-cert {access.tls_cert}"
            need = "a certificate and its unencrypted key"
            context.load_cert_chain(access.tls_cert, password="")  # None would prompt for one
    except OSError as error:
        cause = "its content does not fit" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"Cannot use {flag}: {cause}. Give a PEM file with {need}.") from None
    return context


def is_loopback(host: str | None) -> bool:
    """Whether a host name or address means this machine."""
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def untrusted(server: str, error: ssl.SSLCertVerificationError) -> InputError:
    """Build the error for a server whose certificate failed that check."""
    return InputError(
        f"The certificate of {server} is not trusted ({error.verify_message.rstrip('.')}). Check "
        "the host name, or give its authority with --tls-ca."
    )
