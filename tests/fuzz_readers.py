"""Coverage-guided fuzzing of the parsers that we wrote. It is not part of the suite.

    pip install atheris
    python tests/fuzz_readers.py parsers CORPUS -max_total_time=120 -timeout=20
    python tests/fuzz_readers.py sources CORPUS -max_total_time=120 -timeout=20

`parsers` calls the pure Python ones, which are quick. `sources` reads each input as a whole file.
CORPUS is a scratch folder, which is seeded with made-up exports. A parser may refuse its input with
an `InputError`. Any other exception, or a hang, ends the run.
"""

import io
import json
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris

from exports import EVENTS, mailbox, message, records, slack_files, table

with atheris.instrument_imports(include=["streamnet_connectors"]):
    from streamnet_connectors.errors import InputError
    from streamnet_connectors.files import read_counts
    from streamnet_connectors.files.formats.json_arrays import array_records
    from streamnet_connectors.files.formats.json_wrappers import find_records
    from streamnet_connectors.files.formats.raw_logs import refuse_raw_log
    from streamnet_connectors.files.formats.text import TextBlock
    from streamnet_connectors.files.formats.whatsapp import chat_style
    from streamnet_connectors.live import SourceOptions
    from streamnet_connectors.mail.headers import HeaderParser, MessageQueue
    from streamnet_connectors.mail.messages import header_of, is_message, messages
    from streamnet_connectors.recorded import open_feed
    from streamnet_connectors.records import Layout, ReadLog
    from streamnet_connectors.timestamps.dates import candidate_days

FEW = EVENTS[6:10]
LIST = "From: {Name} via U <u@x.org>\nCc: {Name} <{who}@x.org>\nList-Id: <u.x.org>\nTo: a@x, b@x"


def seeds():
    """Yield small exports. The first byte of each chooses how `sources` reads it."""
    rows = records(lambda t, who: [str(t), who], FEW)
    point = {"geometry": {"coordinates": [-77.5, 38.5]}, "properties": {"time": "2022-06-11"}}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in slack_files(FEW[:1]).items():
            archive.writestr(name, text)
    yield b"0" + packed.getvalue()
    for text in (
        "0" + mailbox(LIST, events=FEW),
        "0" + message(LIST, *FEW[0]),
        "0" + table("", "{t:%d/%m/%y, %I:%M %p} - {who}: hi\nthere", FEW),
        "0" + table("", "[{t:%d.%m.%Y, %H:%M:%S}] {who}: hi", FEW),
        "0" + table("#Fields: date time sender-address", "{t} {who}@x.org", FEW),
        "0" + table("year,month,day,hour,minute,half,user", "{t:%Y,%m,%d,%I,%M,%p},{who}", FEW),
        "0" + table("date,time,user", "1654920000000,1899-12-30 {t:%H:%M},{who}", FEW),
        "0" + table("date,hour,user", "{t:%Y%m%d},0.{n}5,{who}", FEW),
        "0" + json.dumps({"meta": {"columns": [{"name": "at"}, {"name": "by"}]}, "data": rows}),
        "0" + json.dumps({"a": {"b": records(lambda t, who: {"time": str(t), "by": who}, FEW)}}),
        "1" + json.dumps({"features": [point, point]}),
        "1" + table("time,at", '{t},"(38.{n}, -77.5)"\n{t},POINT (-77.{n} 38.5)', FEW),
        "2" + table("time,x,y", "{t},98{n}000,190000.5", FEW),
        "3Land\tWoche\n\t2021-KW01\t2021-KW02\t2021-KW03\nN\t1\t<5\t1.021\nS\t\t300\t2\n",
        "3week,N,S\n2014-W52,1,2\n2014-W53,3,4\n2015-W01,5,-1\n",
    ):
        yield text.encode()


def parsers(data):
    content = data[1:]
    text = content.decode(errors="replace")
    candidate_days(text[:60])
    chat_style(text.splitlines())
    is_message(content)
    with suppress(InputError):
        refuse_raw_log(text.splitlines(), "log", Layout())
    with suppress(InputError):
        if found := find_records(text):
            list(array_records(iter([TextBlock(1, text.encode())]), found, "json"))
    parser = HeaderParser(Layout(where=("To=a@x", "Keywords=b")))
    queue = MessageQueue(parser, lambda record: None, {})
    headers = [one.header for one in messages([content], 0, 1, growing=False)]
    for header in (*headers, header_of(content)):
        queue.add(0, "", parser.read(header), lambda: None)
    queue.flush()
    parser.authors.warnings("mail")


def sources(data):
    way = data[0] % 4 if data else 0
    places = [{}, {"grid": "1km"}, {"grid": "1km", "crs": "EPSG:2263"}, {}][way]
    layout = Layout(skip_bad_rows=True, timezone="America/New_York", since="1990", **places)
    with tempfile.NamedTemporaryFile() as file, suppress(InputError):
        file.write(data[1:])
        file.flush()
        if way == 3:
            read_counts([file.name], layout, ReadLog())
        else:
            open_feed([file.name], layout, SourceOptions(), {}, ReadLog())


if __name__ == "__main__":
    target = {"parsers": parsers, "sources": sources}[sys.argv.pop(1)]
    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed{number}").write_bytes(seed)
    atheris.Setup([*sys.argv, f"-artifact_prefix={corpus}-"], target)
    atheris.Fuzz()
