import contextlib
import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf_agents.errors import InputError
from ccopf_agents.study.load import load_study
from tests.support.studies import nine_bus, refusal, total_load_mw, wind, written

START = datetime.datetime(2024, 3, 12)
HOURS = [START + datetime.timedelta(hours=hour) for hour in range(72)]
FACTORS = np.arange(72) / 100 + 0.3
CASE_MW = 315


def csv(header, stamps, values=FACTORS):
    rows = zip(stamps, values, strict=False)
    return "\n".join([f"{header};factor", *(f"{stamp};{value:.2f}" for stamp, value in rows)])


def study(tmp_path, text, **keys):
    return nine_bus(load_profile=written(tmp_path / "load.csv", text), **keys)


def factors(source):
    return total_load_mw(load_study(source)) / CASE_MW


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("timestamp", lambda t: t.isoformat()),
        ("timestamp", lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000Z"),
        ("DateTime (UTC)", lambda t: f"{t:%Y/%m/%d %H:%M}+00:00"),
        ("time", lambda t: f"{t:%d.%m.%Y %H:%M}"),
        ("time", lambda t: f"{t:%d/%m/%Y %H:%M}"),
        ("time", lambda t: f"{t.month}/{t.day}/24 {t.hour % 12 or 12}:00 {'AP'[t.hour // 12]}M"),
        ("time", lambda t: f"{t.day}-Mar-2024 {t.hour}:00"),
        ("time", lambda t: f"March {t.day}, 2024 {t:%H:%M}"),
        ("time", lambda t: f"{t:%Y%m%d%H%M}"),
        ("time", lambda t: int(t.replace(tzinfo=datetime.UTC).timestamp())),
        ("time", lambda t: f"{45363 + (t - START).total_seconds() / 86400:.6f}"),
        ("", lambda t: t),
        ("Zeitpunkt", lambda t: t),
        ("Date;Time", lambda t: f"{t:%Y-%m-%d;%H:%M}"),
        ("Date;Time", lambda t: f"{t:%Y-%m-%d};{t.hour + 1:02}:00"),
        ("Date;Hour", lambda t: f"{t:%Y%m%d};{t.hour}"),
        ("Date;Hour Ending", lambda t: f"{t:%Y-%m-%d} 00:00:00;{t.hour + 1}"),
        ("Year;Month;Day;Period", lambda t: f"{t:%Y;%m;%d};{t.hour + 1}"),
        ("Year;Month;Day;Hour;Minute", lambda t: f"{t:%Y;%m;%d;%H};0"),
    ],
)
def test_a_day_is_picked_however_time_is_written(tmp_path, header, spell):
    source = study(tmp_path, csv(header, map(spell, HOURS)), day="2024-03-13")
    assert factors(source) == pytest.approx(FACTORS[24:48])
    assert load_study(source).federation.period_hours == 1


@pytest.mark.parametrize(
    "text",
    [
        "period,factor\n1,0.5\n2,0.75\n3,1\n",
        "period,factor\n2,1\n0,0.5\n1,0.75\n",
        "factor,Hour,note\n50%,1,x\n75%,2,\n100%,3,y\n",
        "time,factor\n00:00,0.5\n01:00,0.75\n02:00,1\n",
        "time,factor\n02:00,1\n01:00,0.75\n00:00,0.5\n",
        "factor\n0,5\n0,75\n1\n",
        "period,load_mw\n1,157.5\n2,236.25\n3,315\n",
    ],
)
def test_simple_profiles(tmp_path, text):
    assert factors(study(tmp_path, text)) == pytest.approx([0.5, 0.75, 1])


def test_a_workbook_with_real_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Timestamp", "Factor"])
    for hour, factor in zip(HOURS, FACTORS.tolist(), strict=True):
        book.active.append([hour - datetime.timedelta(milliseconds=3), factor])
    book.save(tmp_path / "load.xlsx")
    source = nine_bus(load_profile=tmp_path / "load.xlsx", day=datetime.date(2024, 3, 14))
    assert factors(source) == pytest.approx(FACTORS[48:])


def test_the_file_sets_the_period_and_a_longer_one_averages_it(tmp_path):
    quarters = [START + datetime.timedelta(minutes=15 * i) for i in range(8)]
    source = study(tmp_path, csv("timestamp", quarters))
    assert load_study(source).federation.period_hours == 0.25
    assert factors(source | {"period_hours": 1}) == pytest.approx([0.315, 0.355])
    assert "multiple" in refusal(source | {"period_hours": 0.1})
    assert "whole periods" in refusal(source | {"period_hours": 0.75})


def test_day_and_month_are_never_guessed(tmp_path):
    source = study(tmp_path, csv("time", (f"01/02/2024 {hour}:00" for hour in range(24))))
    assert "line 2: the date 01/02/2024 is ambiguous: day and month" in refusal(source)
    assert len(factors(source | {"date_order": "day-first", "day": "2024-02-01"})) == 24
    assert len(factors(source | {"date_order": "month-first", "day": "2024-01-02"})) == 24


def test_a_clock_change_needs_utc_offsets(tmp_path):
    stamps = [f"2024-10-26 {hour:02}:00+02:00" for hour in range(24)]
    stamps += [f"2024-10-27 {hour:02}:00+02:00" for hour in range(3)]
    stamps += [f"2024-10-27 {hour:02}:00+01:00" for hour in range(2, 24)]
    source = study(tmp_path, csv("time", stamps), day="2024-10-27")
    assert factors(source) == pytest.approx(FACTORS[24:49])
    message = refusal(study(tmp_path, csv("time", (s[:-6] for s in stamps)), day="2024-10-27"))
    assert "2024-10-27 02:00 is repeated" in message
    assert "UTC offset" in message


LONG_DAY = [f"2024-03-{day};{p + 1}" for day, n in [(12, 2), (13, 3), (14, 2)] for p in range(n)]


def without(position):
    return csv("time", HOURS[:position] + HOURS[position + 1 :])


@pytest.mark.parametrize(
    ("text", "day", "message"),
    [
        (without(29), "2024-03-13", "2024-03-13 05:00 is missing"),
        (without(24), "2024-03-13", "2024-03-13 00:00 is missing"),
        (without(47), "2024-03-13", "2024-03-13 23:00 is missing"),
        (without(3), "2024-04-01", "runs from 2024-03-12 to 2024-03-14"),
        (csv("date;period", LONG_DAY), "2024-03-13", "3 periods, more than the other days"),
        (csv("period", [1, 2, 4]), None, "line 4: period 3 is missing"),
        (csv("period", [2, 3]), None, "period 1 is missing"),
        (csv("period", [1, 2, 2]), None, "line 4: period 2 is repeated; it is also on line 3"),
        (csv("period", [1, 1.5]), None, "whole number"),
        (csv("period", [1, 2]), "2024-03-13", "no series has dates"),
        (csv("time", ["0:00", "1:00", "2:00", "3:00", "4:10"]), None, "04:10 is off"),
        (csv("time", ["2024-02-30 00:00"]), None, "cannot be read as a date"),
        (csv("time", ["9999-12-31 24:00"]), "2024-03-13", "cannot be read as a date"),
        (csv("Year;Month;Day;Period", ["2024;13;1;1"]), None, "'2024-13-1' in column 'Year'"),
        (csv("period", [1], [-1]), None, "negative"),
        (csv("period", range(3000), np.ones(3000)), None, "limit of 2,016"),
        ("period,factr\n1,1\n", None, "Rename or remove 'factr'"),
        ("period,north\n1,1\n", None, "no column for south"),
        ("period,5,99\n1,1,1\n", None, "Rename or remove '99'"),
        ("period,5,bus 5\n1,1,1\n", None, "two columns for bus5"),
        ("period,1\n1,1\n", None, "could be areas or buses"),
        ("period,region,mw\n1,north,1\n1,north,2\n", None, "line 3: period 1 is repeated"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_refusals(tmp_path, text, day, message):
    assert message in refusal(study(tmp_path, text, day=day))


def test_a_gap_on_another_day_does_not_matter(tmp_path):
    assert len(factors(study(tmp_path, without(3), day="2024-03-13"))) == 24


@pytest.mark.parametrize(
    "text",
    [
        "period,south,north\n1,450,45\n",
        "period,North (MW),South (MW),Total MW,remark\n1,45,450,495,x\n",
        "period,region,load_mw\n1,north,45\n1,south,450\n",
        "period,5,7,9\n1,45,200,250\n",
        "period,bus,mw\n1,5,45\n1,7,200\n1,9,250\n",
    ],
)
def test_mw_per_region_or_bus_keeps_shares_and_power_factors(tmp_path, text):
    north, south = load_study(study(tmp_path, text)).regions
    assert north.buses.load_mw[:, 0] == pytest.approx([0, 0, 45])
    assert north.buses.load_mvar[:, 0] == pytest.approx([0, 0, 15])
    assert south.buses.load_mw[:, 0] == pytest.approx([0, 0, 0, 200, 0, 250])


def test_a_bus_without_a_column_keeps_its_load_and_is_noted(tmp_path):
    loaded = load_study(study(tmp_path, "period,bus 4,bus 5\n1,10,20\n"))
    assert total_load_mw(loaded) == pytest.approx([255])
    assert any("no column for bus 7, 9" in note for note in loaded.notes)


def test_load_and_wind_may_share_a_file(tmp_path):
    path = written(tmp_path / "all.csv", "period,north,south,FARM1,farm2_mw\n1,1,2,0.5,10\n")
    farms = wind({"forecast": path}, {"forecast": None, "forecast_mw": path})
    loaded = load_study(nine_bus(load_profile=path, wind=farms))
    assert loaded.federation.wind.forecast.tolist() == [[0.5], [0.2]]
    assert total_load_mw(loaded) == pytest.approx([3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,farm1\n2024-03-13 00:00,0.5\n2024-03-13 01:00,0.5\n", "starts at 2024-03-13 00:00"),
        ("time,farm1\n2024-03-12 00:00,0.5\n2024-03-12 02:00,0.5\n", "`period_hours` to 2"),
        ("period,farm1\n1,0.5\n", "has 1 periods, but load_profile has 2"),
        ("period,farm1\n1,0.5\n2,25\n", "is 25 in period 2.*forecast_mw"),
        ("period,farm1_mw\n1,0.5\n2,0.5\n", "forecast_mw"),
        ("period,farm2\n1,0.5\n2,0.5\n", "no column for the farm 'farm1'"),
    ],
)
def test_a_forecast_must_fit_the_load(tmp_path, text, message):
    farms = wind({"forecast": written(tmp_path / "wind.csv", text)})
    with pytest.raises(InputError, match=message):
        load_study(study(tmp_path, csv("time", HOURS[:2]), wind=farms))


TITLES = ["period", "hour", "he", "date", "time", "minute", "Year,Month,Day", "day", "bus", "5", ""]
CELLS = ["0", "1", "2", "24", "-1", "1e18", "9999", "45363.5", "", "x", "24:00", "0:00", "1:30Z"]
CELLS += ["2024-03-13", "0001-01-01 00:00", "9999-12-31 24:00", "13/3/24 1:00+01", "2024,3,13"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.data(), st.lists(st.sampled_from(TITLES), max_size=3), st.booleans())
def test_any_table_is_taken_or_refused(tmp_path_factory, data, titles, pick_day):
    row = st.lists(st.sampled_from(CELLS), min_size=len(titles), max_size=len(titles))
    rows = [[*cells, "1"] for cells in data.draw(st.lists(row, min_size=1, max_size=3))]
    text = "\n".join(",".join(cells) for cells in [[*titles, "factor"], *rows])
    source = study(tmp_path_factory.getbasetemp(), text, day="2024-03-13" if pick_day else None)
    with contextlib.suppress(InputError):
        assert factors(source) == pytest.approx(1)


@pytest.mark.parametrize("count", [2, 24])
@pytest.mark.parametrize(
    "form",
    [
        "{0:%H:%M}-{1:%H:%M}",
        "{0:%H:%M} – {1:%H:%M}",
        "{0:%Y-%m-%d %H:%M}-{1:%H:%M}",
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}",
        "{0:%Y-%m-%d %H:%M}-05:00",
    ],
)
def test_the_end_of_a_span_is_not_taken_for_a_utc_offset(tmp_path, form, count):
    stamps = [form.format(*HOURS[hour : hour + 2]) for hour in range(count)]
    loaded = load_study(study(tmp_path, csv("time", stamps)))
    assert loaded.federation.period_hours == 1
    assert total_load_mw(loaded) / CASE_MW == pytest.approx(FACTORS[:count])


@pytest.mark.parametrize("header", ["minute", "month"])
def test_a_column_that_cannot_order_the_rows_is_not_passed_over(tmp_path, header):
    with pytest.raises(InputError, match=f"'{header}' does not tell when each row is"):
        load_study(study(tmp_path, csv(header, [2, 1, 1])))


def test_the_factors_are_read_before_mw_and_named(tmp_path):
    (line,) = load_study(study(tmp_path, "period,factor,load_mw\n1,1,200")).readings
    assert ": 'factor' in pu;" in line


def test_a_clock_beside_the_periods_sets_their_length_or_is_refused(tmp_path):
    stamps = [f"{i + 1};{i // 4 % 24}:{i % 4 * 15:02}" for i in range(200)]
    source = study(tmp_path, csv("period;Uhrzeit", stamps[:8]))
    assert load_study(source).federation.period_hours == 0.25
    assert "repeated" in refusal(study(tmp_path, csv("period;Uhrzeit", stamps, np.ones(200))))


def test_availability_may_have_a_row_per_period_and_generator(tmp_path):
    path = written(tmp_path / "units.csv", "period,generator,mw\n1,1,200\n1,2,250\n")
    north, _ = load_study(nine_bus(load_profile=[1], availability_mw=path)).regions
    assert north.generators.availability_mw.tolist() == [[200]]
