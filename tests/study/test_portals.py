"""Series in the layouts of the public data portals. All values are made up."""

import datetime
import re
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import yaml

from ccopf_agents.study.load import load_study
from tests.support.studies import nine_bus, refusal, total_load_mw, wind, written

UTC = datetime.UTC
BERLIN, LONDON, NEW_YORK = map(ZoneInfo, ["Europe/Berlin", "Europe/London", "America/New_York"])
HOUR = datetime.timedelta(hours=1)


def periods(day, zone, minutes=60, days=3):
    """The start and end of each period, from the day before `day` on."""
    first = datetime.datetime.fromisoformat(day) - 24 * HOUR
    start, end = (t.replace(tzinfo=zone).astimezone(UTC) for t in (first, first + days * 24 * HOUR))
    step = datetime.timedelta(minutes=minutes)
    times = [(start + i * step).astimezone(zone) for i in range((end - start) // step + 1)]
    return list(pairwise(times))


def file(path, header, row, spans):
    """Row i holds 1000 + i."""
    rows = [row(*span, 1000 + i) for i, span in enumerate(spans)]
    return written(path, "\n".join([header, *rows]))


def of_day(spans, day):
    return [1000 + i for i, (start, _) in enumerate(spans) if str(start.date()) == day]


def load_mw(profile, **keys):
    return total_load_mw(load_study(nine_bus(load_profile=profile, **keys)))


def twelve_hour(t):
    return f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12} {'ap'[t.hour // 12]}.m. {t:%Z}"


def number_in_day(t, minutes):
    since = t.astimezone(UTC) - t.replace(hour=0, minute=0, fold=0).astimezone(UTC)
    return since // datetime.timedelta(minutes=minutes) + 1


# The header, a row, the zone, the step in minutes, and what the study says besides the file.
PORTALS = {
    "ENTSO-E": (
        '"Time (CET/CEST)","Actual Total Load [MW] - BZN|FR"',
        lambda s, e, v: f'"{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M}","{v}"',
        BERLIN,
        60,
        {"column": "Actual Total Load [MW] - BZN|FR"},
    ),
    "ENTSO-E, with an area": (
        "MTU,Area,Intraday (MW),Actual (MW)",
        lambda s, e, v: f"{s:%d/%m/%Y %H:%M:%S (%Z)} - {e:%d/%m/%Y %H:%M:%S (%Z)},BZN|NO2,n/e,{v}",
        BERLIN,
        15,
        {"column": "Actual (MW)"},
    ),
    "EIA-930 dashboard": (
        "Region Code,Timestamp (Hour Ending),Demand (MWh)",
        lambda s, e, v: f"NY,{twelve_hour(e)},{v}",
        NEW_YORK,
        60,
        {"column": "Demand (MWh)"},
    ),
    "EIA-930 balance": (
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,"
        "UTC Time at End of Hour,Demand (MW),Region",
        lambda s, e, v: (
            f"NYIS,{s:%m/%d/%Y},{number_in_day(s, 60)},{e:%m/%d/%Y %I:%M:%S %p},"
            f"{e.astimezone(UTC):%m/%d/%Y %I:%M:%S %p},{v},NY"
        ),
        NEW_YORK,
        60,
        {"column": "Demand (MW)"},
    ),
    "NYISO": (
        "Time Stamp,Time Zone,Name,PTID,Integrated Load",
        lambda s, e, v: "\n".join(
            f"{s:%m/%d/%Y %H:%M:%S,%Z},{zone}" for zone in ("WEST,1,7", f"N.Y.C.,2,{v}")
        ),
        NEW_YORK,
        60,
        {"column": "N.Y.C. Integrated Load"},
    ),
    "hours named after the clock": (
        "Date,Hour Ending (EPT),load_mw",
        lambda s, e, v: f"{s:%Y-%m-%d},{s.hour + 1},{v}",
        NEW_YORK,
        60,
        {},
    ),
    "ends named after the clock": (
        "Interval End,load_mw",
        lambda s, e, v: f"{s.replace(tzinfo=None) + HOUR},{v}",
        NEW_YORK,
        60,
        {"time_zone": "America/New_York"},
    ),
    "Open Power System Data": (
        "utc_timestamp,cet_cest_timestamp,DE_load_actual",
        lambda s, e, v: f"{s.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ},{s:%Y-%m-%dT%H:%M:%S%z},{v}",
        BERLIN,
        60,
        {"column": "DE_load_actual", "time_zone": "Europe/Berlin"},
    ),
    "SMARD": (
        "Datum von;Datum bis;Netzlast [MWh] Originalauflösungen",
        lambda s, e, v: f"{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{v // 4},{v % 4 * 25:02}",
        BERLIN,
        15,
        {"column": "Netzlast [MWh] Originalauflösungen", "time_zone": "Europe/Berlin"},
    ),
    "SMARD in English": (
        "Start date;End date;grid load [MWh] Calculated resolutions",
        lambda s, e, v: f"{s:%b %d, %Y %I:%M %p};{e:%b %d, %Y %I:%M %p};{v:,.2f}",
        BERLIN,
        60,
        {"column": "grid load [MWh] Calculated resolutions", "time_zone": "europe/berlin"},
    ),
    "Elia": (
        "Datetime;Resolution code;Total Load;Most recent forecast",
        lambda s, e, v: f"{s.isoformat()};PT15M;{v};",
        BERLIN,
        15,
        {"column": "Total Load"},
    ),
    "RTE": (
        "Périmètre;Date;Heure;Date - Heure;Consommation (MW);Fioul (MW)",
        lambda s, e, v: f"France;{s:%Y-%m-%d;%H:%M};{s.isoformat()};{v};ND",
        BERLIN,
        15,
        {"column": "Consommation (MW)"},
    ),
    "Nord Pool": (
        "Delivery Start (CET);Delivery End (CET);NO1 Volume (MW)",
        lambda s, e, v: f"{s:%d.%m.%Y %H:%M:%S};{e:%d.%m.%Y %H:%M:%S};{v}",
        BERLIN,
        15,
        {"column": "NO1 Volume (MW)"},
    ),
    "NESO": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD",
        lambda s, e, v: f"{s:%d-%b-%y},{number_in_day(s, 30)},{v},1",
        LONDON,
        30,
        {"column": "ND", "time_zone": "Europe/London"},
    ),
}


@pytest.mark.parametrize("hours", [23, 24, 25])
@pytest.mark.parametrize("portal", PORTALS)
def test_a_portal_s_file_gives_its_day_however_long(tmp_path, portal, hours):
    header, row, zone, minutes, keys = PORTALS[portal]
    changes = ("2024-03-10", "2024-11-03") if zone is NEW_YORK else ("2024-03-31", "2024-10-27")
    day = {23: changes[0], 24: "2024-07-15", 25: changes[1]}[hours]
    spans = periods(day, zone, minutes)
    profile = {"file": file(tmp_path / "load.csv", header, row, spans)} | keys
    loaded = load_study(nine_bus(load_profile=profile, day=day))
    assert total_load_mw(loaded) == pytest.approx(of_day(spans, day))
    assert loaded.federation.periods * loaded.federation.period_hours == hours


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Timestamp (Hour Ending)", "{e:%Y-%m-%d %H:%M}"),
        ("IntervalEnd", "{e:%Y-%m-%d %H:%M}"),
        ("End,Start", "{e:%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M}"),
        ("Loppu,Alku", "{e:%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M}"),
        ("Date,Hour Ending", "{s:%Y-%m-%d},{e:%H:%M}"),
        ("Date,Time", "{s:%Y-%m-%d},{e:%H:%M}"),
        ("Date,Hour", "{s:%Y-%m-%d},{e.hour}"),
        ("Year,Month,Day,Hour,remark", "{s:%Y,%m,%d,%H},checked at 9:30 today"),
        ("Date,HE", "{e:%Y-%m-%d},{e.hour}"),
        ("Hour Ending", "{s:%Y-%m-%d %H:%M} - {e:%H:%M}"),
        ("Weekend test", "{s:%Y-%m-%d %H:%M}"),
        ("Datum,Uhrzeit", "{s:%d.%m.%Y,%H:%M}"),
        (",Hours", "{s:%d-%m-%Y},{s:%H} - {e:%H}"),
        ("MTU", "{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M} (CET/CEST)"),
        ("Interval", "{s:%Y-%m-%dT%H:%MZ}/{e:%Y-%m-%dT%H:%MZ}"),
        ("Issued,Valid", "2024-03-01 09:00,{s:%Y-%m-%d %H:%M}"),
        ("date,hour,Issued", "{s:%Y-%m-%d},{s.hour},{s:%Y-%m-%d} 00:30"),
        ("time,remark", "{s:%Y-%m-%d %H:%M},checked at 9:30 today"),
        ("Exported,2024-04-01\nBy,2024-04-02\nZeit", "{s:%Y%m%d%H%M}"),
    ],
)
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_a_row_is_placed_at_the_start_of_its_period(tmp_path, header, row, order):
    spans = periods("2024-03-14", UTC)[::order]
    spell = lambda s, e, v: f"{row.format(s=s, e=e)},{v}"  # noqa: E731
    path = file(tmp_path / "load.csv", f"{header},load_mw", spell, spans)
    assert load_mw(path, day="2024-03-14") == pytest.approx(range(1024, 1048)[::order])


@pytest.mark.parametrize("title", ["Time", "Hour Ending"])
def test_a_closing_midnight_makes_the_times_ends(tmp_path, title):
    rows = [f"2024-03-14,{hour % 24}:00,{hour}00" for hour in range(1, 25)]
    path = written(tmp_path / "load.csv", "\n".join([f"Date,{title},load_mw", *rows]))
    loaded = load_study(nine_bus(load_profile=path))
    assert total_load_mw(loaded) == pytest.approx(range(100, 2500, 100))
    assert f"'Date' and {title!r} as ends" in loaded.readings[0]


@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled"])
def test_rows_out_of_order_are_noted(tmp_path, order):
    rows = [f"2024-03-14 {hour}:00,{100 + hour}" for hour in range(24)]
    rows = {"oldest first": rows, "newest first": rows[::-1], "shuffled": rows[::2] + rows[1::2]}
    path = written(tmp_path / "load.csv", "\n".join(["Time,load_mw", *rows[order]]))
    loaded = load_study(nine_bus(load_profile=path))
    assert total_load_mw(loaded) == pytest.approx(range(100, 124))
    assert any("out of order" in note for note in loaded.notes) == (order == "shuffled")


@pytest.mark.parametrize(
    "stamp", ["14.03.2024 00.{:02}", "0h{:02}", "14 mars 2024, 0:{:02} heures", "0:{:02} XYZT"]
)
@pytest.mark.parametrize("layout", ["Quand;load_mw\n{};1\n{};1", "load_mw;Quand\n1;{}\n1;{}"])
def test_times_that_cannot_be_read_are_refused_by_name(tmp_path, stamp, layout):
    path = written(tmp_path / "load.csv", layout.format(stamp.format(0), stamp.format(15)))
    assert "in column 'Quand' cannot be read" in refusal(nine_bus(load_profile=path))


def plain(start, _, value):
    return f"{start:%Y-%m-%d %H:%M},{value}"


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("Time (UTC)", plain, {}),
        ("time", lambda s, e, v: f"{s:%Y-%m-%dT%H:%M}Z,{v}", {}),
        ("time", plain, {"time_zone": "UTC"}),
        ("date,hour,Time Zone", lambda s, e, v: f"{s:%Y-%m-%d,%H},UTC,{v}", {}),
        ("Time,Date (UTC)", lambda s, e, v: f"{s:%H:%M,%Y-%m-%d},{v}", {}),
        ("Time (GMT+1)", lambda s, e, v: plain(s + HOUR, e, v), {}),
        ("Time (UTC)", plain, {"time_zone": "Asia/Tokyo"}),
    ],
)
def test_wind_in_utc_meets_the_local_load_at_the_same_instant(tmp_path, header, row, keys):
    day = "2024-03-31"
    load = file(tmp_path / "load.csv", "Time (CET),load_mw", plain, periods(day, BERLIN))
    farm = {"file": file(tmp_path / "wind.csv", f"{header},farm1", row, periods(day, UTC))} | keys
    farms = wind({"forecast": None, "forecast_mw": farm, "capacity_mw": 2000})
    loaded = load_study(nine_bus(load_profile=load, day=day, wind=farms))
    assert loaded.federation.wind.forecast_mw == pytest.approx(range(1023, 1046))


def test_files_in_different_zones_are_noted_or_refused(tmp_path):
    spans = periods("2024-03-14", UTC)
    path = file(tmp_path / "wind.csv", "Time (UTC),farm1", plain, spans)
    farms = wind({"forecast": None, "forecast_mw": path, "capacity_mw": 2000})
    load = file(tmp_path / "load.csv", "time,load_mw", plain, spans)
    notes = load_study(nine_bus(load_profile=load, wind=farms)).notes
    assert any("load.csv has no time zone" in note for note in notes)
    source = nine_bus(load_profile={"file": load, "time_zone": "CET"}, wind=farms)
    assert re.search(r"00:00 UTC, but .* 00:00 UTC\+01:00", refusal(source))
    assert "2024-03-12 23:00 UTC is missing" in refusal(source | {"day": "2024-03-13"})
    source["load_profile"]["time_zone"] = "Europe/Berln"
    assert re.search("load_profile.time_zone: .* like Europe/Berlin", refusal(source))


def test_the_hour_that_the_clocks_skip_may_have_an_empty_row(tmp_path):
    text = "Time (CET),load_mw\n" + "".join(f"2024-03-31 {h}:00,{h + 1}\n" for h in range(24))
    path = written(tmp_path / "load.csv", text.replace(" 2:00,3", " 2:00,n/e"))
    assert load_mw(path) == pytest.approx([1, 2, *range(4, 25)])
    assert "fixed time zone" in refusal(nine_bus(load_profile=written(path, text)))
    assert len(load_mw({"file": path, "time_zone": "+01:00"})) == 24


@pytest.mark.parametrize("title", ["Time", "Interval End"])
def test_clocks_that_change_at_midnight(tmp_path, title):
    def row(start, end, value):
        return plain(start if title == "Time" else end, None, value)

    spans = periods("2024-09-08", ZoneInfo("America/Santiago"))
    path = file(tmp_path / "load.csv", f"{title} (America/Santiago),load_mw", row, spans)
    assert load_mw(path, day="2024-09-08") == pytest.approx(range(1024, 1047))


@pytest.mark.parametrize("counted", [False, True])
def test_a_change_to_quarter_hours_concerns_only_its_own_days(tmp_path, counted):
    spans = periods("2024-03-14", UTC, days=2) + periods("2024-03-16", UTC, 15, days=2)

    def numbered(start, end, value):
        return f"{start:%Y-%m-%d},{number_in_day(start, (end - start).seconds // 60)},{value}"

    header, row = ("date,period", numbered) if counted else ("time", plain)
    path = file(tmp_path / "load.csv", f"{header},load_mw", row, spans)
    assert load_mw(path, day="2024-03-14") == pytest.approx(range(1024, 1048))
    assert load_mw(path, day="2024-03-15") == pytest.approx(range(1048, 1144))
    both = {"day": "2024-03-14", "days": 2}
    assert "Set `period_hours` to 1" in refusal(nine_bus(load_profile=path, **both))
    expected = [*range(1024, 1048), *np.arange(1049.5, 1144, 4)]
    assert load_mw(path, period_hours=1, **both) == pytest.approx(expected)


def test_a_clock_change_on_another_day_does_not_matter(tmp_path):
    def by_region(start, _, value):
        return f"{start:%Y-%m-%d %H:%M},north,{value}\n{start:%Y-%m-%d %H:%M},south,0"

    spans = periods("2024-10-27", BERLIN)
    path = file(tmp_path / "load.csv", "time,Name,Demand", by_region, spans)
    profile = {"file": path, "column": "Demand"}
    assert load_mw(profile, day="2024-10-28") == pytest.approx(range(1049, 1073))
    assert "`time_zone`" in refusal(nine_bus(load_profile=profile, day="2024-10-27"))


def test_several_days_are_one_horizon(tmp_path):
    path = file(tmp_path / "load.csv", "Time (CET),load_mw", plain, periods("2024-10-27", BERLIN))
    assert load_mw(path, day="2024-10-27", days=2) == pytest.approx(range(1024, 1073))
    assert "no rows for 2024-10-29" in refusal(
        nine_bus(load_profile=path, day="2024-10-27", days=3)
    )


def test_the_message_lists_the_columns_and_its_line_works(tmp_path):
    titles = [
        "Day-ahead Total Load Forecast [MW] - Zone (ZZ)",
        "Actual Total Load [MW] - Zone (ZZ)",
    ]
    rows = [f'"14.03.2024 0{h}:00 - 14.03.2024 0{h + 1}:00","1{h}0","n/e"' for h in range(3)]
    rows[0] = rows[0].replace("n/e", "101")
    text = "\n".join(
        ['"Time (CET)","{}","{}"'.format(*titles), *rows, "Total,330,101", "We are not liable " * 3]
    )
    path = written(tmp_path / "load.csv", text)
    message = refusal(nine_bus(load_profile=path))
    assert all(repr(title) in message for title in titles)
    assert "`load_mw`" in message
    line = yaml.safe_load(message.partition("like this: ")[2])
    assert load_mw(line["load_profile"]) == pytest.approx([100, 110, 120])
    assert repr(titles[0]) in refusal(nine_bus(load_profile={"file": path, "column": "Load"}))
    message = refusal(nine_bus(load_profile={"file": path, "column": titles[1]}))
    assert "holds 'n/e', so 2024-03-14 01:00 UTC+01:00 has no value" in message


@pytest.mark.parametrize(
    ("title", "expected_mw"), [("Winter (p.u.)", 630), ("Load [GW]", 2000), ("load_mwh", 8)]
)
def test_a_named_column_is_read_in_its_unit(tmp_path, title, expected_mw):
    path = written(tmp_path / "load.csv", f"time,{title}\n0:00,2\n0:15,2")
    assert load_mw({"file": path, "column": title}) == pytest.approx([expected_mw] * 2)


def test_extra_real_time_readings_are_skipped_and_counted(tmp_path):
    stamps = ["00:00", "00:05", "00:07:34", "00:10", "00:15", "00:20"]
    rows = [f"11/05/2018 {stamp},EST,{100 + i}" for i, stamp in enumerate(stamps)]
    path = written(tmp_path / "load.csv", "\n".join(["Time Stamp,Time Zone,load_mw", *rows]))
    loaded = load_study(nine_bus(load_profile=path, day="2018-11-05"))
    assert total_load_mw(loaded) == pytest.approx([100, 101, 103, 104, 105])
    assert "1 extra ones skipped" in loaded.readings[0]


@pytest.mark.parametrize("minutes", [30, 60])
def test_a_column_with_a_longer_step_than_the_rows_keeps_it(tmp_path, minutes):
    def row(start, end, value):
        return plain(start, end, f"{'' if start.minute % minutes else value},{value}")

    spans = periods("2024-03-31", BERLIN, 15)
    path = file(tmp_path / "load.csv", "Time (CET),Actual,Forecast", row, spans)
    expected, day = of_day(spans, "2024-03-31"), {"day": "2024-03-31"}
    loaded = load_study(nine_bus(load_profile={"file": path, "column": "Actual"}, **day))
    assert total_load_mw(loaded) == pytest.approx(expected[:: minutes // 15])
    assert loaded.federation.period_hours == minutes / 60
    assert f"rows of {minutes} min" in loaded.readings[0]
    assert load_mw({"file": path, "column": "Forecast"}, **day) == pytest.approx(expected)


@pytest.mark.parametrize(
    "is_empty",
    [
        lambda start: start.minute % 30 and start.day == 14,
        lambda start: start.minute % 30 == 0,
        lambda start: (start.day, start.hour, start.minute) != (14, 0, 0),
        lambda start: start.minute % 30 or start.hour == 5,
    ],
    ids=["on one day only", "on the half hour", "all but one", "also a gap"],
)
def test_missing_values_do_not_pass_for_a_longer_step(tmp_path, is_empty):
    def row(start, end, value):
        return plain(start, end, "" if is_empty(start) else value)

    path = file(tmp_path / "load.csv", "time,Actual", row, periods("2024-03-14", UTC, 15))
    source = nine_bus(load_profile={"file": path, "column": "Actual"}, day="2024-03-14")
    assert "'Actual' is empty" in refusal(source)


@pytest.mark.parametrize("other", ["America/Chicago", "America/Los_Angeles"])
def test_places_in_several_time_zones_are_refused_for_that(tmp_path, other):
    header, row, *_ = PORTALS["EIA-930 balance"]
    rows = [row(*span, 1) for span in periods("2024-07-15", NEW_YORK)]
    rows += [row(*span, 2).replace("NY", "XX") for span in periods("2024-07-15", ZoneInfo(other))]
    path = written(tmp_path / "load.csv", "\n".join([header, *rows]))
    source = nine_bus(load_profile={"file": path, "column": "NY Demand (MW)"}, day="2024-07-15")
    assert "several time zones" in refusal(source)
