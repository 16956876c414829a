from kafka.record import _crc32c, default_records
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder

from streamnet_connectors.kafka.checksum import use_compiled_crc32c


def test_the_compiled_checksum_agrees_with_the_librarys_own(monkeypatch):
    monkeypatch.setattr(default_records, "calc_crc32c", _crc32c.crc)
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
    builder.append(0, 1000, None, b"some value", [])
    written = bytes(builder.build())

    use_compiled_crc32c()
    assert default_records.calc_crc32c is not _crc32c.crc
    assert default_records.calc_crc32c(memoryview(b"123456789")) == 0xE3069283  # the check value
    assert DefaultRecordBatch(written).validate_crc()
    assert not DefaultRecordBatch(written.replace(b"some", b"same")).validate_crc()
