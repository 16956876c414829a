"""One sweep of some mailboxes or datasets, as a recorded feed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing

import numpy as np
import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.event_checks import event_warnings, examples_of
from streamnet_connectors.files.formats.decompress import source_label
from streamnet_connectors.files.recipient_checks import check_match
from streamnet_connectors.live import Position, Rejected
from streamnet_connectors.polled.reader import PolledReader
from streamnet_connectors.polled.retry import RetryPolicy
from streamnet_connectors.polled.sweeper import SweepBatch, SweepPosition, sweep
from streamnet_connectors.records import Events, Feed, ReadLog, Recipients, joined_coordinates


def read_once(reader: PolledReader, position: Position, log: ReadLog) -> Iterator[SweepBatch]:
    """Yield the batches of one sweep from `position`, and then close the reader.

    As in a file, a record that cannot be read is an error unless such are to be skipped.
    """

    def reject(bad: Rejected) -> None:
        if not reader.layout.skip_bad_rows:
            raise InputError(
                f"{reader.label}, {bad.detail} To leave such records out, pass --skip-bad-rows."
            )
        log.skip({bad.reason: 1})

    with closing(reader):
        for part in sweep(
            reader, SweepPosition.restored(position), RetryPolicy(live=False), reject
        ):
            log.skip(part.filtered)
            log.notes.extend(part.notes)
            log.warnings.extend(part.warnings)
            yield part


def read_polled_feed(
    readers: Mapping[str, PolledReader],
    positions: Mapping[str, Position],
    log: ReadLog,
    *,
    continues: bool = False,
) -> Feed:
    """Sweep each reader once, from any saved position, and join the events in one feed.

    `readers` are by source name. A state follows one source: its own, or else the last.
    """
    followed = next((name for name in readers if name in positions), list(readers)[-1])
    parts = []
    for name, reader in readers.items():
        for part in read_once(reader, positions.get(name, {}), log):
            parts.append(part.events)
        if name == followed:
            position = part.position.saved()
    names = tuple(sorted({name for events in parts for name in events.names}))
    if not names and followed not in positions:
        skipped = ", ".join(f"{reason}: {count:,}" for reason, count in log.skipped.items())
        cure = f" ({skipped}). Check --node and --where" if skipped else ". Check the source"
        raise InputError(f"{readers[followed].label} has no events{cure}.")
    number = {name: at for at, name in enumerate(names)}
    ids = [events.ids for events in parts if events.ids is not None]
    whole = Events(
        np.concatenate([events.times for events in parts]),
        np.concatenate([np.array([number[n] for n in e.names], np.int32)[e.nodes] for e in parts]),
        names,
        np.concatenate(ids) if ids else None,
        _joined([events.recipients for events in parts if events.recipients]),
        joined_coordinates(parts),
    )
    if whole.recipients:
        layout = readers[followed].layout
        check_match(names, whole.recipients.names, layout, log, continues=continues)
    counted = whole
    if whole.ids is not None:
        counted = whole.take(pl.Series(whole.ids).is_first_distinct().to_numpy() | (whole.ids == 0))
    log.warnings.extend(event_warnings(counted, readers[followed].layout))
    log.examples = examples_of(counted)
    resume = None if followed == source_label("-") else (followed, position)
    return Feed(names, len(whole), lambda: iter([whole]), resume)


def _joined(parts: Sequence[Recipients]) -> Recipients | None:
    if not parts:
        return None
    names = tuple(sorted({name for part in parts for name in part.names}))
    number = {name: at for at, name in enumerate(names)}
    addresses = [
        np.array([number[name] for name in part.names], np.int32)[part.addresses] for part in parts
    ]
    sizes = np.concatenate([np.diff(part.starts) for part in parts])
    return Recipients(np.append(0, np.cumsum(sizes)), np.concatenate(addresses), names)
