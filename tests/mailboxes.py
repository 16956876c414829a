"""Made-up mail, and Debian's Dovecot on loopback to serve it."""

import grp
import os
import pwd
import shutil
import socket
import ssl
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from datetime import UTC, datetime
from email.utils import format_datetime
from pathlib import Path
from urllib.parse import quote

import pytest
import trustme
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from imapclient import IMAPClient

from brokers import free_port, wait_until

START = 1_700_000_000
PASSWORD = 'sé "cret\\ }7'
ASCII_PASSWORD = PASSWORD.replace("é", "e")


def message(second, sender, *more):
    """From <sender>@example.org, that many seconds after START."""
    date = format_datetime(datetime.fromtimestamp(START + second, UTC))
    header = f"From: {sender}@example.org", f"Date: {date}", f"Message-ID: <{second}.{sender}@x>"
    return "\n".join([*more, *header, "", "Hello.", ""])


def mbox(*messages):
    return "".join(f"From x@example.org Tue Nov 14 22:13:20 2023\n{one}\n" for one in messages)


def mailed(*pairs):
    """The events of (second, sender) pairs."""
    return [((START + second) * 10**9, f"{sender}@example.org") for second, sender in pairs]


_CONFIG = """
base_dir = {folder}/run
state_dir = {folder}/state
log_path = {folder}/log
listen = 127.0.0.1
protocols = imap
ssl_cert = <{folder}/server.pem
ssl_key = <{folder}/server.pem
default_login_user = {user}
default_internal_user = {user}
default_internal_group = {group}
first_valid_uid = 1
auth_failure_delay = 0
mail_fsync = never
mail_location = maildir:~/Maildir
auth_mechanisms = plain xoauth2 oauthbearer
passdb {{
  driver = oauth2
  mechanisms = xoauth2 oauthbearer
  args = {folder}/oauth2
}}
passdb {{
  driver = passwd-file
  mechanisms = plain
  args = {folder}/users
}}
userdb {{
  driver = static
  args = uid={user} gid={group} home={folder}/home/%u
}}
service anvil {{
  chroot =
  unix_listener anvil-auth-penalty {{
    mode = 0
  }}
}}
service imap-login {{
  chroot =
  inet_listener imap {{
    port = {plain_port}
  }}
  inet_listener imaps {{
    port = {port}
  }}
}}
"""
_OAUTH2 = """
introspection_mode = local
local_validation_key_dict = fs:posix:prefix={folder}/keys/
username_attribute = sub
"""


class Dovecot:
    def __init__(self, program, folder):
        self.folder, self.port, self.plain_port = folder, free_port(), free_port()
        self.ca = folder / "ca.pem"
        self.user = "ann@example.org"
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca)
        chain = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
        chain.write_to_path(folder / "server.pem")
        (folder / "users").write_text(
            f"{self.user}:{{PLAIN}}{PASSWORD}\nbob:{{PLAIN}}{ASCII_PASSWORD}\n", encoding="utf-8"
        )
        # Dovecot reads no mail as root.
        owner = pwd.getpwuid(os.getuid()) if os.getuid() else pwd.getpwnam("nobody")
        (folder / "home").mkdir()
        os.chown(folder / "home", owner.pw_uid, owner.pw_gid)
        folder.chmod(0o755)
        names = {"user": owner.pw_name, "group": grp.getgrgid(owner.pw_gid).gr_name}
        (folder / "conf").write_text(_CONFIG.format_map(vars(self) | names))
        (folder / "oauth2").write_text(_OAUTH2.format(folder=folder))
        self._program = Path(program)

    def trust(self, provider):
        """Accepts the tokens that an `IdentityProvider` signs, for the user that they name."""
        key = self.folder / "keys/default/RS256/only"
        key.parent.mkdir(parents=True)
        public = provider.key.public_key()
        key.write_bytes(public.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo))

    def start(self):
        self._process = subprocess.Popen([self._program, "-F", "-c", self.folder / "conf"])

        def listens():
            assert self._process.poll() is None, "Dovecot did not start"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_until(listens)

    def stop(self):
        self.hang_up()
        self._process.terminate()
        self._process.wait(30)

    def hang_up(self):
        self.admin("kick", self.user, check=False)

    def admin(self, *arguments, check=True):
        command = ["doveadm", "-c", self.folder / "conf", *arguments]
        subprocess.run(command, check=check, capture_output=True)

    def message_file(self, folder, sender):
        """The file in which the server keeps a sender's message."""
        box = self.folder / "home" / self.user / "Maildir" / f".{folder}"
        files = [*box.glob("cur/*"), *box.glob("new/*")]
        return next(file for file in files if f"From: {sender}@" in file.read_text())

    @contextmanager
    def client(self):
        context = ssl.create_default_context(cafile=self.ca)
        with IMAPClient("127.0.0.1", self.port, ssl_context=context, timeout=30) as client:
            client.plain_login(self.user, PASSWORD)
            yield client

    def new_folder(self, *messages, name=""):
        name += uuid.uuid4().hex
        with self.client() as client:
            client.create_folder(name)
        self.deliver(name, *messages)
        return name

    def deliver(self, folder, *messages):
        with self.client() as client:
            for one in messages:
                client.append(folder, one.encode(), msg_time=datetime.fromtimestamp(START, UTC))

    def url(self, folder, starttls=False):
        scheme, port = ("imap", self.plain_port) if starttls else ("imaps", self.port)
        return f"{scheme}://{self.user}@127.0.0.1:{port}/{quote(folder)}"


@contextmanager
def running_dovecot():
    program = shutil.which("dovecot", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing("needs Dovecot 2.3: install the dovecot-imapd package")
    # Only its owner may enter pytest's own folder.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        server = Dovecot(program, Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.stop()
