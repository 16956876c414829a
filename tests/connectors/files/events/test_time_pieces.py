"""Times that are spread over columns, and the stretch that --since and --until keep."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from exports import EVENTS, MOMENTS, expected, seconds, table, to_the_hour
from streamnet_connectors.errors import InputError

TORONTO = ZoneInfo("America/Toronto")


def midnight(moment, zone):
    return seconds(moment.replace(hour=0, minute=0), zone)


TO_THE_MINUTE = {
    "an a.m./p.m. column": ("day,user,clock,half", "{t:%m/%d/%Y},{who},{t:%I:%M},{t:%p}"),
    "with points": (
        "date,time,part,user",
        lambda t, who, n: f"{t:%F},{t:%I:%M},{t:%p}".replace("AM", "a.m.") + f",{who}",
    ),
    "beside a whole time": (
        "when,AM/PM,user",
        lambda t, who, n: f"{t:%F %I:%M},{t:%p}"[:-1] + f",{who}",
    ),
    "beside bare digits": ("date,time,ampm,user", "{t:%F},{t:%I%M},{t:%p},{who}"),
    "a shift beside a 24-hour clock": ("date,time,shift,user", "{t:%F},{t:%H:%M},PM,{who}"),
    "Vancouver": ("TYPE,YEAR,MONTH,DAY,HOUR,MINUTE,user", "Theft,{t:%Y,%m,%d,%H,%M},{who}"),
    "day first, with month names": ("Tag,Monat,Jahr,time,user", "{t:%d,%B,%Y,%H:%M},{who}"),
    "hour and minute beside a date": ("date,hour,minute,user", "{t:%F},{t.hour},{t.minute},{who}"),
    "Access's dummy date": ("Date,Time,user", "{t:%m/%d/%Y} 0:00,12/30/1899 {t:%H:%M:%S},{who}"),
    "Sheets' dummy date": ("Date,Time,user", "{t:%F},1899-12-30T{t:%H:%M}:00.000Z,{who}"),
    "the day it was saved": ("Date,Time,user", "{t:%F},2023-02-01 {t:%H:%M},{who}"),
    "a share of the day": (
        "date,time,user",
        lambda t, who, n: f"{t:%F},{(t.hour * 60 + t.minute) / 1440:.9f},{who}",
    ),
    "git log": ("date,author", "{t:%a %b %d %H:%M:%S %Y} +0000,{who}"),
}


@pytest.mark.parametrize("layout", TO_THE_MINUTE)
def test_the_pieces_of_a_time_are_found_and_joined(read, save, layout):
    found = read(save(table(*TO_THE_MINUTE[layout])))
    assert (found.events, found.warnings) == (expected(), "")


def test_gits_offset_comes_after_the_year(read, save):
    found = read(save("date,author\nSat Jun 11 10:20:00 2022 +0200,ida\n"))
    assert found.events == expected()[:1]


TO_THE_HOUR = {
    "year to hour": ("year,month,day,hour,beat", "{t.year},{t.month},{t.day},{t.hour},{who}"),
    "as pandas writes floats": ("year,month,day,hour,beat", "{t:%Y.0,%m.0,%d.0,%H.0},{who}"),
    "Toronto's pieces": (
        "OCC_YEAR,OCC_MONTH,OCC_DAY,OCC_DOY,OCC_DOW,OCC_HOUR,user",
        "{t:%Y,%B,%d,%j,%A,%H},{who}",
    ),
    "ArcGIS, local midnight": (
        "DateOccurred,HourOccurred,beat",
        lambda t, who, n: f"{midnight(t, TORONTO)}000,{t.hour},{who}",
    ),
    "ArcGIS, midnight in UTC": (
        "DATEOCCURRED,HOUROCCURRED,BEAT",
        lambda t, who, n: f"{midnight(t, ZoneInfo('UTC'))}000,{t.hour},{who}",
    ),
    "ArcGIS as CSV": ("OCC_DATE,OCC_HOUR,beat", "{t:%Y/%m/%d} 04:00:00+00,{t.hour},{who}"),
    "days since 1970": (
        "epoch_day,hour,beat",
        lambda t, who, n: f"{seconds(t) // 86400},{t.hour},{who}",
    ),
}


@pytest.mark.parametrize("layout", TO_THE_HOUR)
def test_an_hour_completes_a_local_date(read, save, layout):
    found = read(save(table(*TO_THE_HOUR[layout])), timezone="America/Toronto")
    assert found.events == expected(time=to_the_hour, zone=TORONTO)


@pytest.mark.parametrize(
    ("header", "row", "time"),
    [
        ("a,b,c,d,e,user", "{t:%Y,%m,%d,%H,%M},{who}", "abcde"),
        ("day,month,year,at,user", "{t:%d,%m,%Y,%H:%M},{who}", ("day", "month", "year", "at")),
        ("a,b,c,user", "{t:%F,%I:%M,%p},{who}", "abc"),
        ("a,b,c,user", "{t:%F,%I:%M,%p},{who}", "ab"),
    ],
)
def test_pieces_can_be_named_in_a_file_and_live(read, follow, save, header, row, time):
    path = save(table(header, row))
    assert read(path, time=tuple(time)).events == expected()
    assert follow(path, time=tuple(time)).to_end(len(EVENTS)).events == expected()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,clock,user\n2022-06-11,08:20,ida\n2022-06-12,,joe\n", 'line 3: .*"clock" is blank'),
        ("date,time,m,user\n2022-06-11,8:20,PM,a\n2022-06-11,8:20,,a\n", "line 3: .* not a time"),
        ("year,month,day,user\n2022,6,11,ida\n2022,6,,joe\n", "line 3: .* not a time"),
        ("date,OCC_HOUR,REPORT_HOUR,user\n2022-06-11,8,9,ida\n", "not clear .* --time"),
        ("OCC_YEAR,REPORT_YEAR,month,day,user\n2022,2022,6,11,ida\n", "not clear .* --time"),
        ('Subject,Body,From\nA,"x\ny",ida\nB,"x\ny",joe\nC,z,kim\n', "no column holds a time"),
    ],
)
def test_a_time_that_is_not_whole_is_refused_with_the_cause(read, save, text, message):
    with pytest.raises(InputError, match=message):
        read(save(text))


def test_a_lone_column_of_times_is_one_node(read, save):
    found = read(save(table("", lambda t, who, n: str(seconds(t)))))
    assert (found.events, found.warnings) == (expected(lambda who: "all"), "")
    with pytest.raises(InputError, match="--time"):
        read(save("3\n0\n2\n"))


def test_a_stretch_is_kept_alike_in_a_file_and_live_and_the_rest_is_counted(read, follow, save):
    path = save(table("time,user", "{t},{who}"))
    flags = {"since": str(MOMENTS[2]), "until": str(MOMENTS[7]), "timezone": "America/Toronto"}
    kept = expected(zone=TORONTO)[2:7]
    found = read(path, **flags)
    assert (found.events, found.skipped) == (kept, {"outside the time range": 13})
    live = follow(path, **flags).to_end(len(EVENTS) + 1)
    assert (live.events, live.filtered["outside the time range"]) == (kept, 13)


def test_the_ends_of_a_stretch_are_read_like_the_feeds_times(events, counts):
    assert events("hours,user\n1,a\n2000,b\n2001,c\n", since="2000", until="2001") == [(7.2e6, "b")]
    later = events("time,user\n2021-12-31,a\n2022-01-01,b\n", since="2022")
    assert later == [(seconds(datetime(2022, 1, 1)), "b")]
    weekly = counts("date,N,S\n2022-01-03,1,2\n2022-01-10,3,4\n2022-01-17,5,6\n", since="2022-W02")
    assert weekly.counts.tolist() == [[3, 4], [5, 6]]
    with pytest.raises(InputError, match="need dates"):
        counts("N,S\n1,2\n3,4\n", since="2022")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"since": "lately"}, '--since "lately" is not a time'),
        ({"until": "01/02/2022"}, "--until .* --date-order"),
        ({"since": "2023", "until": "2022"}, "not before --until"),
        ({"since": "2023"}, "leave no row"),
    ],
)
def test_a_stretch_that_cannot_work_is_refused(read, save, flags, message):
    with pytest.raises(InputError, match=message):
        read(save(table("time,user", "{t},{who}")), **flags)
