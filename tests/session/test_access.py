import pytest

from streamnet.session.access import broker_settings, source_options
from streamnet.settings import Settings

ENDPOINT = "https://login.example/token"


@pytest.mark.parametrize(
    ("address", "password", "for_broker"),
    [
        ("imaps://ann@imap.example", None, None),
        ("imaps://ann@imap.example", "secret", ENDPOINT),
        ("kafka://broker.example/events", None, ENDPOINT),
    ],
)
def test_a_mailboxs_tokens_are_kept_from_the_broker(address, password, for_broker):
    settings = Settings(oauth_token_url=ENDPOINT, imap_password=password)
    assert source_options(broker_settings(address, settings)).access.oauth_token_url == for_broker
    assert source_options(settings).access.oauth_token_url == ENDPOINT
