"""A chat that WhatsApp exported as text, as a table of `time` and `sender`."""

import re
from collections.abc import Iterator

import polars as pl

from streamnet_connectors.files.formats.text import TextBlock
from streamnet_connectors.files.table import TextTable, table_of_frames
from streamnet_connectors.records import ReadLog

_MARKS = "\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"  # of direction
# A phone's language may put a word on either side of the clock. One that is not known is passed
# on, so that the time is refused and not read twelve hours out.
_STAMP = (
    r"(?P<date>\d{1,4}[./-] ?\d{1,2}[./-] ?\d{1,4})\.?\s?,?\s+(?:(?:klo|kl\.|à|às|um)\s)?"
    r"(?P<before>[^\d\s\[\]]{1,6}\s?)?(?P<clock>\d{1,2}[:.]\d\d(?:[:.]\d\d)?)"
    r"(?P<after>[^\d\[\]:,;\t–-]{0,14}?)"
)
_ANDROID = rf"^[{_MARKS}\s]*{_STAMP}\s[-–]\s(?P<rest>.*)"
_IPHONE = rf"^[{_MARKS}\s]*\[{_STAMP}\]\s(?P<rest>.*)"
_SENDER = r'^([^:"“]{1,100}):(?:\s|$)'
_LOG_LEVEL = re.compile(r"\b(?:DEBUG|INFO|NOTICE|WARN|WARNING|ERROR|CRITICAL)\b[^:]*:")
_HALVES = {"vorm.": "AM", "上午": "AM", "오전": "AM", "nachm.": "PM", "下午": "PM", "오후": "PM"}


def chat_style(lines: list[str]) -> str | None:
    """Return the pattern of a message's first line, if these first lines are those of a chat."""
    for style in (_ANDROID, _IPHONE):
        found = [re.match(style, line[:300]) for line in lines]
        rests = [match["rest"] for match in found if match]
        sent = [rest for rest in rests if re.match(_SENDER, rest)]
        logged = sum(bool(_LOG_LEVEL.search(rest[:40])) for rest in sent)
        # Someone may have cut the chat, or typed a title above it.
        if 2 * logged < len(sent) and (found[0] or 2 * len(rests) > len(lines)):
            return style
    return None


def chat_table(blocks: Iterator[TextBlock], style: str, label: str, log: ReadLog) -> TextTable:
    """Open a chat whose messages start in that `style`. What they say is not kept."""
    log.notes.append(f"{label} is read as a WhatsApp chat.")
    return table_of_frames((_messages(block, style, log) for block in blocks), label)


def _messages(block: TextBlock, style: str, log: ReadLog) -> pl.DataFrame:
    """Return a block's messages, and count the notices. Other lines go on with a message."""
    text = pl.col("text")
    rest = pl.col("rest")
    rows = block.lines().with_columns(parts=text.str.extract_groups(style)).unnest("parts")
    rows = rows.drop_nulls("date")
    half = (pl.col("before").fill_null("") + pl.col("after")).str.strip_chars().replace(_HALVES)
    clock = pl.col("clock").str.replace_all(".", ":", literal=True)
    sender = rest.str.extract(_SENDER).str.replace_all(f"[{_MARKS}]", "").str.replace(r"^~\s", "")
    sender = sender.str.strip_chars().str.replace_all(r"\s", " ")
    # An iPhone signs a notice, and marks only its text. It marks an attachment's whole line too.
    is_notice = rest.str.contains("^[^:]*: \u200e") & ~text.str.starts_with("\u200e")
    messages = rows.select(
        "line",
        time=pl.concat_str("date", clock, half, separator=" ").str.strip_chars(),
        sender=pl.when(~is_notice | (style == _ANDROID)).then(sender),
    )
    log.skip({"chat notice": messages["sender"].null_count()})
    return messages.drop_nulls("sender")
