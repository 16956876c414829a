from types import SimpleNamespace

import pytest

from identity import SECRET, IdentityProvider
from streamnet_connectors import oauth
from streamnet_connectors.errors import InputError
from streamnet_connectors.live import Access
from streamnet_connectors.oauth import TokenSource, TokenUnavailableError


@pytest.fixture
def provider():
    with IdentityProvider() as running:
        yield running


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(oauth, "time", clock)
    return clock


@pytest.mark.parametrize("secret_in", ["header", "form"])
def test_a_token_is_reused_and_then_renewed_before_it_expires(provider, clock, secret_in):
    provider.secret_in = secret_in
    source = TokenSource(Access(**provider.login(oauth_scope="events mail")))
    seen = []
    for now in (0, 2800, 2900, 2901):
        clock.now = now
        seen.append(source.token())
    first, second = provider.issued
    assert seen == [first, first, second, second]


def test_a_refresh_token_that_is_replaced_at_each_use_keeps_working(provider):
    source = TokenSource(Access(**provider.login(oauth_refresh_token=provider.refresh_token)))
    first = source.token()
    source.discard()
    assert [first, source.token()] == provider.issued
    assert provider.refresh_token == "refresh-1"


@pytest.mark.parametrize("status", [503, 429, 404])
def test_an_outage_matters_only_once_the_token_has_expired(provider, clock, status):
    source = TokenSource(Access(**provider.login()))
    first = source.token()
    provider.answer = status, {}, "<html>Back soon</html>"
    clock.now = 3599
    assert source.token() == first
    clock.now = 3600
    with pytest.raises(TokenUnavailableError, match=f"HTTP {status}"):
        source.token()
    provider.answer = None
    assert source.token() != first


def test_an_endpoint_that_is_down_is_an_outage():
    with IdentityProvider() as provider:
        source = TokenSource(Access(**provider.login()))
    with pytest.raises(TokenUnavailableError, match="does not answer"):
        source.token()


@pytest.mark.parametrize(
    ("wrong", "cure"),
    [
        ({"oauth_client_secret": "hunter2"}, "invalid_client.*STREAMNET_OAUTH_CLIENT_SECRET"),
        ({"oauth_refresh_token": "hunter2"}, "invalid_grant.*STREAMNET_OAUTH_REFRESH_TOKEN"),
        ({"oauth_scope": "everything"}, "invalid_scope.*--oauth-scope"),
        ({"oauth_client_secret": None}, "OAuth needs STREAMNET_OAUTH_CLIENT_SECRET or"),
        ({"oauth_client_id": None}, "OAuth needs --oauth-token-url and --oauth-client-id"),
        ({"oauth_token_url": "ftp://127.0.0.1:1/hunter2"}, "must be an https:// address"),
        ({"oauth_token_url": "https://ann:hunter2@127.0.0.1:1/"}, "no user or password"),
        ({"oauth_token_url": "https://127.0.0.1:hunter2/"}, "must be an https:// address"),
    ],
)
def test_a_wrong_setting_is_named_and_no_secret_is_shown(provider, wrong, cure):
    access = Access(**provider.login(**wrong))
    with pytest.raises(InputError, match=cure) as refusal:
        TokenSource(access).token()
    assert "hunter2" not in str(refusal.value)
    assert SECRET not in f"{refusal.value} {access}"


@pytest.mark.parametrize(
    "body", ["<html>", "[]", '{"access_token": "a\\u0001b"}', '{"error": "hunter2"}']
)
@pytest.mark.parametrize("status", [200, 400])
def test_an_answer_with_no_usable_token_is_refused_and_not_repeated(provider, status, body):
    provider.answer = status, {}, body
    with pytest.raises(InputError, match=r"with no token\. Check --oauth-token-url") as refusal:
        TokenSource(Access(**provider.login())).token()
    assert "hunter2" not in str(refusal.value)


def test_a_redirect_is_not_followed(provider):
    with IdentityProvider() as other:
        provider.answer = 302, {"Location": other.url}, ""
        with pytest.raises(InputError, match="HTTP 302"):
            TokenSource(Access(**provider.login())).token()
