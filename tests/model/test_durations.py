import pytest

from streamnet.model.durations import format_duration, parse_duration
from streamnet.model.errors import SettingsError


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1m", 60),
        ("0.1h", 360),
        ("1h30m", 5400),
        ("5 minutes", 300),
        ("2W", 1209600),
        ("500ms", 0.5),
    ],
)
def test_durations_are_read_as_people_write_them(text, seconds):
    assert parse_duration(text) == seconds * 1e9


@pytest.mark.parametrize(
    "text", ["", "5", "m", "-1m", "1M", "1 fortnight", "nan", "1e400d", "999y"]
)
def test_what_is_not_a_duration_is_refused(text):
    with pytest.raises(SettingsError, match=r"duration|too long"):
        parse_duration(text)


@pytest.mark.parametrize("text", ["1m", "1.5h", "7d", "250ms"])
def test_round_durations_are_shown_as_given(text):
    assert format_duration(parse_duration(text)) == text
