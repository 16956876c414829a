"""Gives kafka-python a compiled CRC32C.

By itself the library sums each batch in Python, which takes most of a consumer's time, unless the
`crc32c` package is installed. That one is under the LGPL, and google-crc32c is not.
"""

import google_crc32c
from kafka.record import default_records


def use_compiled_crc32c() -> None:
    """Make every client in this process check and write record batches with google-crc32c."""
    default_records.calc_crc32c = _crc32c


def _crc32c(data: bytes | memoryview) -> int:
    return int(google_crc32c.value(bytes(data)))  # it takes no memoryview
