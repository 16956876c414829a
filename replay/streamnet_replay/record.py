"""Saves a Kafka topic as JSON Lines."""

import json
import os
import sys
import time
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from streamnet.views.text import printable
from streamnet_connectors.decode.decoder import Unwrapped
from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import Topic, parse_topic
from streamnet_connectors.kafka.batches import KafkaRecord
from streamnet_connectors.kafka.decoder import TopicDecoder
from streamnet_connectors.kafka.reader import TopicReader
from streamnet_connectors.live import Access, SourceOptions
from streamnet_connectors.records import Layout
from streamnet_connectors.registry.cache import SchemasPendingError
from streamnet_connectors.wording import counted
from streamnet_replay.respell import reads_as, respell

_PATIENCE = 60  # seconds for which an outage in mid-recording is waited out


def record(address: str, file: Path, layout: Layout, options: SourceOptions) -> None:
    topic = parse_topic(address)
    decoder = TopicDecoder(str(topic), layout, options, {})
    if file.exists() and not file.is_file():
        raise InputError(f"{file} is not a plain file. Name a file to write.")
    draft = file.with_name(f".{file.name}.{os.getpid()}.part")
    saved, unreadable, filtered = 0, Counter[str](), Counter[str]()
    times, is_event = [np.zeros(0, np.int64)], [np.zeros(0, bool)]
    try:
        with draft.open("wb") as out, closing(_read(topic, options.access)) as batches:
            for batch in batches:
                unwrapped = _unwrap(decoder, batch)
                places = [(number, one.offset) for number, part in batch.items() for one in part]
                row_of = {place: row for row, place in enumerate(places)}
                for delivery in decoder.decode_unwrapped(batch, unwrapped):
                    for bad in delivery.rejected:
                        if not unreadable[bad.reason]:
                            where = f"Partition {delivery.partition}, offset {bad.offset}"
                            print(f"{where}: {printable(bad.detail)}", file=sys.stderr)
                        unreadable[bad.reason] += 1
                    left_out = {bad.offset for bad in delivery.rejected}
                    number = int(delivery.partition)
                    records = batch[number]
                    if layout.where:
                        left_out = {one.offset for one in records} - set(delivery.offsets.tolist())
                        filtered.update(delivery.filtered)
                    kept = [one for one in records if one.offset not in left_out]
                    out.writelines(_lines(unwrapped, [row_of[number, one.offset] for one in kept]))
                    saved += len(kept)
                    times.append(delivery.events.times)
                    is_event.append(np.isin([one.offset for one in kept], delivery.offsets))
            out.flush()
            os.fsync(out.fileno())
        if unreadable and not saved:
            raise InputError(
                f"No record in {topic} can be read, of {unreadable.total():,}. "
                "Check --time and --node."
            )
        if len(found := np.concatenate(times)) and not reads_as(draft, layout, found):
            respell(draft, decoder.fields.state(), np.concatenate(is_event), found)
            print("The records write their times in several ways, so each is saved in ISO 8601.")
        draft.replace(file)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Choose another path.") from None
    finally:
        if draft.exists():
            draft.unlink()
    print(f"Saved {counted(saved, 'record')} to {file}.")
    for counts, why in (unreadable, "cannot be read"), (filtered, "are not wanted"):
        if counts:
            reasons = ", ".join(f"{reason}: {count:,}" for reason, count in counts.most_common())
            print(f"Left out {counts.total():,} that {why} ({reasons}).")


def _read(topic: Topic, access: Access) -> Generator[dict[int, list[KafkaRecord]], None, None]:
    """The records that the topic held when it was first reached, by partition."""
    with closing(TopicReader(topic, SourceOptions(access), {}, quiet=True)) as reader:
        ends: dict[int, int] = {}
        heard = time.monotonic()
        while True:
            taken = reader.take(0.2)
            if taken.connected or taken.records:
                ends, heard = ends or taken.readable, time.monotonic()
            elif taken.last_error and (not ends or time.monotonic() - heard > _PATIENCE):
                raise InputError(taken.last_error)
            yield {
                number: wanted
                for number, records in taken.records.items()
                if (wanted := [one for one in records if one.offset < ends.get(number, 0)])
            }
            if ends and all(taken.offsets[number] >= end for number, end in ends.items()):
                return


def _unwrap(decoder: TopicDecoder, batch: dict[int, list[KafkaRecord]]) -> Unwrapped:
    """Unwrap a batch, waiting a while for a schema registry that is down."""
    try:
        return decoder.unwrap(batch, _PATIENCE)
    except SchemasPendingError:
        raise InputError(f"{decoder.outage or 'No schema has come.'} Try again later.") from None


def _lines(unwrapped: Unwrapped, rows: Sequence[int]) -> Iterator[bytes]:
    """The values of some rows as JSON, plus the parts of the envelope that are used as fields."""
    columns = {column.name: column.to_list() for column in unwrapped.envelope}
    for row in rows:
        # JSON allows a line break only as space between its tokens.
        text = b" ".join((unwrapped.values[row] or b"").splitlines())
        if columns:
            fields = json.loads(text.decode().replace("\ufeff", ""))
            for name, column in columns.items():
                if fields.get(name) is None:
                    fields[name] = column[row]
            text = json.dumps(fields, ensure_ascii=False).encode()
        yield text + b"\n"
