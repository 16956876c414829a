import json
import ssl

import pytest
import trustme

from portals import Portal, crime, crimes
from streamnet_connectors.addresses import source_name
from streamnet_connectors.errors import InputError
from streamnet_connectors.live import Access
from streamnet_connectors.polled.retry import RetryPolicy
from streamnet_connectors.socrata import portal as portal_module
from streamnet_connectors.socrata.columns import cell

COLUMNS = {"time": ("date",), "node": "beat"}
PAIRS = [(day, f"0{day % 3}") for day in range(1, 11)]
ROWS = [crime(*pair, case_number=f"c{pair[0]}") for pair in PAIRS]
TOKEN = "cret-token"


@pytest.fixture
def portal():
    with Portal() as server:
        server.add(*ROWS)
        yield server


@pytest.fixture
def waits(monkeypatch):
    asked = []
    monkeypatch.setattr(RetryPolicy, "wait", lambda self, seconds: asked.append(seconds))
    return asked


def tokens(portal):
    return {headers["X-App-Token"] for _, headers in portal.requests}


def test_every_page_is_read_and_sorted_and_a_null_node_is_counted(portal, read):
    portal.add(crime(4, None))
    found = read(portal.url, **COLUMNS, app_token=TOKEN)
    assert (found.events, found.skipped) == (crimes(*PAIRS), {"blank node": 1})
    assert tokens(portal) == {TOKEN}
    assert "cret" not in json.dumps([found.resume, [query for query, _ in portal.requests]])


def test_columns_go_by_their_titles_or_positions_in_the_portals_zone(portal, read):
    portal.replace({"date": "2024-01-02T00:00:00.000", "clock": "0600", "primary_type": "A"})
    found = read(portal.url, time=("Date", "3"), node="Primary Type", timezone="America/Chicago")
    assert found.events == crimes((2, "A"))


def test_the_rules_for_files_filter_rows_and_make_map_cells(portal, read, save):
    rows = [
        crime(1, "1", primary_type="THEFT", latitude="41.88", longitude="-87.63"),
        crime(2, "1", primary_type="THEFT"),
        crime(3, "1", primary_type="ARSON", latitude="41.88", longitude="-87.63"),
        crime(4, "1", primary_type="THEFT", latitude="41.7", longitude="-87.6"),
    ]
    portal.replace(*rows)
    rules = {"time": ("date",), "grid": "500m", "where": ("primary_type=theft",)}
    found, from_file = read(portal.url, **rules), read(save(json.dumps(rows)), **rules)
    assert (len(found.events), found.events) == (2, from_file.events)
    assert found.skipped == {"filtered": 1, "no coordinates": 1}


def test_one_row_for_each_victim_gets_a_warning_unless_ids_join_them(portal, read):
    portal.most_rows = 100
    portal.replace(*(crime(3 * n, "1", case_number=n) for n in range(1, 10) for _ in range(3)))
    assert "--dedupe" in read(portal.url, **COLUMNS).notes
    assert "--dedupe" not in read(portal.url, **COLUMNS, id="case_number").notes


def test_a_point_has_a_latitude_and_a_longitude():
    row = {"at": {"type": "Point", "coordinates": [-87.6, 41.8]}}
    assert [cell(row, ["at", key]) for key in ("latitude", "longitude", "x")] == [41.8, -87.6, ""]


@pytest.mark.parametrize("node", [None, "district", "beat, count(*)"])
def test_a_missing_or_unknown_column_is_refused_with_a_list(portal, read, node):
    with pytest.raises(InputError, match='Its columns are "case_number", "date"'):
        read(portal.url, time=("date",), node=node)
    assert len(portal.requests) == 1


def test_the_address_may_filter_on_the_portal(portal, read):
    url = f"{portal.url}?beat=01&$where=date < '2024-01-02' OR date > '2024-01-08'"
    first = read(url, **COLUMNS)
    assert first.events == crimes((1, "01"), (10, "01"))
    portal.add(crime(20, "01"))
    second = read(url, after=first, **COLUMNS)
    assert (second.events, second.skipped) == (crimes((20, "01")), {})


def test_late_rows_are_found_and_revised_ones_count_once(portal, follow):
    portal.add(crime(4, None, case_number="unplaced"))
    source = follow(portal.url, **COLUMNS, poll_every=0.01).to_end(11)
    portal.add(crime(2, "02"))  # just like one that is there
    portal.revise("beat = '07', date = '2024-01-03T12:00:00'", "case_number IN ('c5', 'unplaced')")
    assert source.to_end(14).events == crimes(*PAIRS, (2, "02"), (3, "07"))
    assert source.filtered == {"blank node": 1, "read before": 1}
    assert follow(portal.url, source.position, **COLUMNS).to_end().records == 0


@pytest.mark.parametrize("id_column", [None, "case_number"])
def test_a_dataset_that_is_replaced_whole_gives_only_its_new_rows(portal, read, id_column):
    first = read(portal.url, **COLUMNS, id=id_column)
    portal.replace(*ROWS, crime(2, "02", case_number="twin"), crime(3, "09", case_number="new"))
    second = read(portal.url, after=first, **COLUMNS, id=id_column)
    assert (second.events, second.skipped) == (crimes((2, "02"), (3, "09")), {"read before": 10})
    portal.revise("beat = '08'", "true")
    assert read(portal.url, after=second, **COLUMNS, id=id_column).events == []


@pytest.mark.parametrize("id_column", [None, "case_number"])
@pytest.mark.parametrize("look_between", [False, True])
def test_rows_deleted_and_added_again_need_an_id(portal, read, id_column, look_between):
    last = read(portal.url, **COLUMNS, id=id_column)
    portal.delete("date > '2024-01-08'")
    if look_between:
        last = read(portal.url, after=last, **COLUMNS, id=id_column)
    portal.add(*ROWS[7:], crime(11, "01", case_number="new"))
    found = read(portal.url, after=last, **COLUMNS, id=id_column)
    assert len(found.events) == (1 if id_column else 4)
    assert ("deleted 3 rows" in found.notes and "--id" in found.notes) == (not id_column)


def test_a_late_row_like_an_old_one_gets_no_warning(portal, read):
    first = read(portal.url, **COLUMNS)
    portal.add(*ROWS[7:])
    assert "--id" not in read(portal.url, after=first, **COLUMNS).notes


@pytest.mark.parametrize(
    "link",
    [
        "api/views/abcd-1234/rows.csv?accessType=DOWNLOAD&bom=true&format=true&date=20240301",
        "api/v3/views/abcd-1234/export.csv?cacheBust=1&date=20240301&delimiter=%3B",
    ],
)
def test_the_options_of_a_download_link_filter_nothing(portal, read, link):
    assert read(f"{portal.origin}/{link}", **COLUMNS).events == crimes(*PAIRS)


def test_an_endpoint_still_filters_on_a_column_named_date(portal, read):
    found = read(f"{portal.url}?date=2024-01-03T12:00:00.000", **COLUMNS)
    assert found.events == crimes((3, "00"))


def test_a_column_may_be_named_like_a_keyword(portal, read):
    portal.replace(crime(1, "01", group="north"))
    assert read(portal.url, time=("date",), node="group").events == crimes((1, "north"))


def test_a_404_is_retried_once_the_dataset_has_answered(portal, read, waits):
    portal.script = [None, None, None, (404, {}, b"")]
    assert (read(portal.url, **COLUMNS).events, len(waits)) == (crimes(*PAIRS), 1)
    with pytest.raises(InputError, match=r"404.*Check the address"):
        read(portal.url.replace("abcd", "none"), **COLUMNS, app_token=TOKEN)


def test_soda_3_reads_filters_and_goes_on_from_a_position_of_soda_2(portal, read):
    filters = "?beat=01&$where=date > '2024-01-02'"
    first = read(portal.url + filters, **COLUMNS)
    portal.add(crime(20, "01"), crime(21, "02"))
    portal.answered_by.clear()
    url = f"{portal.origin}/api/v3/views/abcd-1234/query.json"
    portal.script = [(307, {"Location": url}, b"")]
    assert read(url + filters, **COLUMNS, app_token=TOKEN).events == first.events + crimes(
        (20, "01")
    )
    second = read(url + filters, after=first, **COLUMNS, app_token=TOKEN)
    assert (second.events, set(portal.answered_by)) == (crimes((20, "01")), {3})


def test_soda_3_takes_over_where_soda_2_is_retired(portal, follow, read):
    source = follow(portal.url, **COLUMNS, app_token=TOKEN, poll_every=0.01).to_end(10)
    portal.apis = {3}
    portal.add(crime(20, "01"))
    assert source.to_end(11).events == crimes(*PAIRS, (20, "01"))
    with pytest.raises(InputError, match="STREAMNET_APP_TOKEN for SODA 3"):
        read(portal.url, **COLUMNS)


def test_changes_between_two_pages_lose_and_repeat_nothing(portal, read):
    def change():
        if len(portal.requests) == 4:
            portal.delete("[:id] = (SELECT min([:id]) FROM t)")
            portal.revise("clock = 1", "[:id] IN (SELECT min([:id]) FROM t)")
            portal.revise("clock = 1", "[:id] IN (SELECT max([:id]) FROM t)")

    portal.before_page = change
    first = read(portal.url, **COLUMNS)
    second = read(portal.url, after=first, **COLUMNS)
    assert (len(first.events), sorted(first.events + second.events)) == (9, crimes(*PAIRS))


def test_it_backs_off_and_goes_on_from_the_same_page(portal, read, waits):
    cut_off = 200, {"Content-Length": 99}, b'[{":id": "row'
    failures = [(429, {}, b""), (202, {}, b""), (503, {}, b""), cut_off]
    portal.script = [None, None, None, *failures, (429, {"Retry-After": 17}, b"")]
    assert read(portal.url, **COLUMNS).events == crimes(*PAIRS)
    assert waits[0] < waits[1] < waits[2] < waits[3] < waits[4] == 17
    assert len({str(query) for query, _ in portal.requests[3:9]}) == 1


def test_a_run_gives_up_on_endless_throttling_but_the_service_waits(portal, read, follow):
    portal.script = [(429, {"Retry-After": 1000}, b"")]
    with pytest.raises(InputError, match=r"throttling.*STREAMNET_APP_TOKEN"):
        read(portal.url, **COLUMNS)
    portal.script = [(429, {}, b"")] * 1000
    source = follow(portal.url, **COLUMNS)
    source.until(lambda: not source.last.connected)
    portal.script = []
    assert source.to_end(10).last.connected


def test_a_refusal_gives_the_portals_reason_but_not_the_token(portal, read):
    portal.script = [(403, {}, json.dumps({"message": f"Invalid app_token {TOKEN}"}).encode())]
    with pytest.raises(InputError, match=r"403 \(Invalid app_token …\)"):
        read(portal.url, **COLUMNS, app_token=TOKEN)
    with pytest.raises(InputError, match="no token has"):
        read(portal.url, **COLUMNS, app_token="a\r\nHost: b")


def test_an_answer_past_the_limit_is_refused(portal, read, monkeypatch):
    monkeypatch.setattr(portal_module, "MAX_ANSWER_BYTES", 1000)
    portal.replace(crime(1, "x" * 2000))
    with pytest.raises(InputError, match="over 1,000 bytes"):
        read(portal.url, **COLUMNS)


def test_the_token_follows_a_redirect_only_within_its_server(portal, read):
    with Portal() as other:
        portal.script = [(302, {"Location": url}, b"") for url in (portal.url, other.url)]
        read(portal.url, **COLUMNS, app_token=TOKEN)
        assert (tokens(portal), tokens(other)) == ({TOKEN}, {None})


def test_tls_is_checked_and_never_left(portal, read, tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    access = Access(tls_ca=tmp_path / "ca.pem")
    with Portal(context) as secure:
        secure.add(crime(1, "01"))
        with pytest.raises(InputError, match="not trusted"):
            read(secure.url, **COLUMNS)
        assert read(secure.url, **COLUMNS, access=access).events == crimes((1, "01"))
        secure.script = [(301, {"Location": portal.url}, b"")]
        with pytest.raises(InputError, match="without TLS"):
            read(secure.url, **COLUMNS, access=access)
    assert portal.requests == []


@pytest.mark.parametrize(
    "path", ["d/abcd-1234", "Safety/Crimes/abcd-1234/about_data", "api/views/abcd-1234/rows.csv"]
)
def test_any_link_to_a_dataset_names_it(path):
    assert source_name(f"https://data.example/{path}") == "dataset abcd-1234 at data.example"


@pytest.mark.parametrize(
    ("address", "cure"),
    [
        ("https://data.example/resource/abcd-1234.json?$$app_token=cret", "STREAMNET_APP_TOKEN"),
        ("https://ann:cret@data.example/resource/abcd-1234.json", "Take it out"),
        ("http://data.example/resource/abcd-1234.json", "https://"),
        ("https://data.example/resource/abcd-1234.json?$limit=5", "pages by itself"),
        ("https://data.example/api/v3/views/abcd-1234/query.json?query=SELECT *", "by itself"),
        ("https://data.example/cret.csv", "download it first"),
        ("https://[cret/resource/abcd-1234.json", "not a Socrata dataset"),
    ],
)
def test_a_wrong_address_is_refused_and_not_repeated(address, cure):
    with pytest.raises(InputError, match=cure) as error:
        source_name(address)
    assert "cret" not in str(error.value)
