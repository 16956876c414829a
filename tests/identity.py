"""An OAuth 2 token endpoint on loopback. oauthlib plays the provider, and the tokens are JWTs."""

import base64
import json
import logging
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote_plus

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa
from oauthlib import oauth2

CLIENT = "streamnet-client"
SECRET = "s3cret:with/odd+signs"
AUDIENCE = "kafka"
_KEY_ID = "only"
logging.getLogger("oauthlib").setLevel(logging.WARNING)  # it logs the tokens that it issues


class _Validator(oauth2.RequestValidator):
    def __init__(self, provider):
        self.provider = provider

    def authenticate_client(self, request, *arguments, **more):
        login = (request.client_id, request.client_secret)
        if self.provider.secret_in == "header":
            basic = base64.b64decode(request.headers.get("Authorization", "")[6:]).decode()
            login = tuple(map(unquote_plus, basic.split(":")))
        request.client = SimpleNamespace(client_id=CLIENT)
        return login == (CLIENT, SECRET)

    def validate_grant_type(self, *arguments, **more):
        return True

    def get_default_scopes(self, *arguments, **more):
        return ["events"]

    get_original_scopes = get_default_scopes

    def validate_scopes(self, client_id, scopes, *arguments, **more):
        return set(scopes) <= {"events", "mail"}

    def is_within_original_scope(self, scopes, *arguments, **more):
        return self.validate_scopes(CLIENT, scopes)

    def validate_refresh_token(self, refresh_token, *arguments, **more):
        return refresh_token == self.provider.refresh_token

    def save_bearer_token(self, token, *arguments, **more):
        self.provider.issued.append(token["access_token"])
        self.provider.refresh_token = token.get("refresh_token", self.provider.refresh_token)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        provider = self.server.provider
        form = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if provider.answer:
            status, headers, body = provider.answer
        else:
            headers, body, status = provider.endpoint.create_token_response(
                provider.url, "POST", form, dict(self.headers)
            )
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *arguments):
        pass


class IdentityProvider:
    """A test may change its attributes at any time. Each refresh token works once."""

    def __init__(self):
        self.lifetime = 3600  # seconds
        self.audience = AUDIENCE
        self.secret_in = "header"  # or "form"
        self.refresh_token = "first-refresh-token"
        self.answer = None  # a status, headers and a body to give instead
        self.issued = []  # access tokens
        self.key = rsa.generate_private_key(65537, 2048)
        self.endpoint = oauth2.Server(
            _Validator(self),
            token_expires_in=lambda _: self.lifetime,
            token_generator=self._signed,
            refresh_token_generator=lambda _: f"refresh-{len(self.issued)}",
        )
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.provider = self
        self.url = f"http://127.0.0.1:{self._server.server_port}/token"

    def _signed(self, request):
        now = time.time()
        claims = {"sub": CLIENT, "aud": self.audience, "jti": str(len(self.issued))}
        claims |= {"iat": int(now), "exp": int(now) + 1 + self.lifetime}
        return jwt.encode(claims, self.key, "RS256", {"kid": _KEY_ID})

    def key_set(self):
        """The JWKS with which a server checks the tokens."""
        key = jwt.algorithms.RSAAlgorithm.to_jwk(self.key.public_key(), as_dict=True)
        key.pop("key_ops")
        return json.dumps({"keys": [key | {"kid": _KEY_ID, "use": "sig", "alg": "RS256"}]})

    def login(self, **changed):
        """The fields of `Access`, or the settings, that sign in here."""
        right = {
            "oauth_token_url": self.url,
            "oauth_client_id": CLIENT,
            "oauth_client_secret": SECRET,
        }
        return right | changed

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,)).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()
