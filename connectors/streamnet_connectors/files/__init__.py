"""Readers for recorded feeds: events and count tables, as text, JSON, Parquet or a workbook."""

from streamnet_connectors.files.counts.reader import read_counts
from streamnet_connectors.files.events.feed import read_feed
from streamnet_connectors.files.events.reader import read_events

__all__ = ["read_counts", "read_events", "read_feed"]
