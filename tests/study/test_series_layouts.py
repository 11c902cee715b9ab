"""A known series, written in random layouts: it is read right or refused, and never misread."""

import datetime
import random
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from ccopf_agents.errors import InputError
from ccopf_agents.study.series.read import SeriesFiles
from ccopf_agents.study.series.schema import SeriesFile

UTC = datetime.UTC
DAY = datetime.timedelta(days=1)
FULL_MW = 2000
# Each zone's label, and days with 24, 23 and 25 hours.
ZONES = {
    "Europe/Berlin": ("CET/CEST", ["2024-01-15", "2024-07-15", "2024-03-31", "2024-10-27"]),
    "Europe/London": ("Europe/London", ["2024-06-03", "2024-03-31", "2024-10-27"]),
    "America/Chicago": ("CPT", ["2024-02-05", "2024-03-10", "2024-11-03"]),
    "Australia/Sydney": ("Australia/Sydney", ["2024-12-31", "2024-10-06", "2024-04-07"]),
    "Asia/Kolkata": ("Asia/Kolkata", ["2024-02-29"]),
}
PER_MW = {"kW": 1e3, "MW": 1, "GW": 1e-3, "%": 100 / FULL_MW, "pu": 1 / FULL_MW}
PER_MWH = {"kWh": 1e3, "MWh": 1, "GWh": 1e-3}
UNIT_IN_NAME = ["Load ({})", "Load [{}]", "load_{}", "Load in {}", "Load 90% quantile ({})"]
FORMATS = ["%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M", "%d-%b-%Y %I:%M %p", "serial"]


class Layout:
    """Three days of a series. Unless `declared`, the file shows its unit, its zone and its ends."""

    def __init__(self, seed, declared):
        self.rng, self.declared = random.Random(seed), declared
        self.zone_name = self.pick(*ZONES)
        self.zone = ZoneInfo(self.zone_name)
        self.day = datetime.date.fromisoformat(self.pick(*ZONES[self.zone_name][1]))
        self.step = datetime.timedelta(minutes=self.pick(15, 30, 60, 60))
        first, end = (
            datetime.datetime.combine(day, datetime.time(), self.zone).astimezone(UTC)
            for day in (self.day - DAY, self.day + 2 * DAY)
        )
        self.starts = [first + i * self.step for i in range((end - first) // self.step)]
        self.load_mw = np.array([self.rng.randrange(200, 1900) for _ in self.starts])
        self.columns, self.prose, self.keys = [], [], {}
        self.add_times()
        self.add_values()

    def pick(self, *options):
        return self.rng.choice(options)

    def may_hide(self):
        return self.declared and self.rng.random() < 0.5

    def spelled(self, moments, form):
        if form == "serial":
            origin = datetime.datetime(1899, 12, 30)
            return [f"{(t.replace(tzinfo=None) - origin) / DAY:.6f}" for t in moments]
        return [t.strftime(form) for t in moments]

    def add_times(self):
        ends, clock = self.pick(False, True), self.pick("local", "local", "utc", "offset")
        moments = [t + self.step * ends for t in self.starts]
        local = [t.astimezone(self.zone) for t in moments]
        form = self.pick(*FORMATS)
        name = self.pick("Time", "Zeitpunkt", "SETTLEMENTDATE")
        # Unnamed ends cannot be told from starts where the file then begins at midnight in UTC.
        shows_ends = ends and moments[0].time() == datetime.time()
        if (self.pick(False, True) or shows_ends) and not self.may_hide():
            name = self.pick("Interval End", "HourEnding") if ends else "Interval Start"
        cells = self.spelled(moments if clock == "utc" else local, form)
        if clock == "offset":
            cells = [t.isoformat() for t in local]
        label = {"utc": "UTC", "local": ZONES[self.zone_name][0], "offset": ""}[clock]
        where, below = self.pick("name", "joined", "row", "comment", "title"), ""
        if clock == "offset" or (clock == "local" and self.pick(False, True)):
            where = "nowhere"
        if where == "joined" and clock == "utc":
            name = self.pick("{}UTC", "GMT{}", "{}_utc").format(name.replace(" ", ""))
        elif where in ("name", "joined"):
            name = f"{name} ({label})"
        elif where == "row":
            below = label
        elif where != "nowhere":
            self.prose.append(f"# {name} in {label}" if where == "comment" else f"Times: {label}")
        self.columns.append((name, below, cells))
        if where != "title":
            self.add_other_times(clock, moments, self.pick(*FORMATS[:-1]))
        if self.declared or clock != "local" or where == "nowhere":
            self.keys["time_zone"] = self.zone_name
        if self.declared:
            self.keys |= {"time_column": name, "stamps": "end" if ends else "start"}

    def add_other_times(self, clock, moments, form):
        kind = self.pick(None, None, "twin", "issue")
        if kind == "twin":
            name, zone = ("LocalClock", self.zone) if clock == "utc" else ("MomentUTC", UTC)
            self.columns.append(
                (name, "", self.spelled([t.astimezone(zone) for t in moments], form))
            )
        elif kind == "issue":
            issued = [(t - DAY).astimezone(UTC if clock == "utc" else self.zone) for t in moments]
            name = self.pick("Publish Time", "Model run")
            self.columns.insert(self.pick(0, 1), (name, "", self.spelled(issued, form)))

    def add_values(self):
        unit, hours = self.pick(*PER_MW, *PER_MWH), self.step / datetime.timedelta(hours=1)
        values = self.load_mw * (PER_MW[unit] if unit in PER_MW else PER_MWH[unit] * hours)
        where = (
            "nowhere" if self.may_hide() else self.pick("name", "joined", "row", "comment", "title")
        )
        name, below = "Load", unit if where == "row" else ""
        if where == "joined" and unit not in ("%", "pu"):
            name = self.pick(f"Load{unit}", f"load_{unit.lower()}", f"LOAD{unit.upper()}")
        elif where in ("name", "joined"):
            name = self.pick(*UNIT_IN_NAME).format(unit)
        elif where == "comment":
            self.prose.append(f"# Units: price in EUR/MWh, Load in {unit}")
        elif where == "title":
            self.prose += ["Park of 500 kW", f"All values in {unit}"]
        self.columns.append((name, below, [f"{value:.9f}" for value in values]))
        self.columns.append(("price", below and "EUR/MWh", ["51.25"] * len(values)))
        self.keys |= {"column": name} | ({"unit": unit} if self.declared else {})

    def text(self):
        names, belows, cells = zip(*self.columns, strict=True)
        rows = [list(row) for row in zip(*cells, strict=True)]
        if self.rng.random() < 0.2:
            rows.insert(5, [self.pick("checked", rows[5][0] + "*"), *rows[5][1:]])
        heading = [names, belows] if any(belows) else [names]
        if not any(belows) and self.rng.random() < 0.2:
            heading.append([""] * (len(names) - 2) + ["Actual", "Actual"])
        delimiter = self.pick(",", ";", "\t")
        lines = [delimiter.join(row) for row in heading + rows[:: self.pick(1, -1)]]
        return "\n".join(self.prose + lines)

    def read_mw(self, folder):
        (folder / "load.csv").write_text(self.text())
        files = SeriesFiles(folder, self.day)
        series = files.open(SeriesFile(file="load.csv", **self.keys), "load_profile", [])
        values_mw = series.values(series.column, FULL_MW)
        assert files.period_hours == self.step / datetime.timedelta(hours=1)
        return values_mw

    def true_mw(self):
        return self.load_mw[[t.astimezone(self.zone).date() == self.day for t in self.starts]]


SEEDS = [range(100), pytest.param(range(100, 3000), marks=pytest.mark.slow)]


@pytest.mark.parametrize("seeds", SEEDS)
def test_with_the_keys_declared_it_is_always_the_true_series(tmp_path, seeds):
    for seed in seeds:
        layout = Layout(seed, declared=True)
        assert layout.read_mw(tmp_path) == pytest.approx(layout.true_mw()), seed


@pytest.mark.parametrize("seeds", SEEDS)
def test_without_them_it_is_the_true_series_or_a_refusal_with_the_line_to_write(tmp_path, seeds):
    refusals = []
    for seed in seeds:
        layout = Layout(seed, declared=False)
        try:
            assert layout.read_mw(tmp_path) == pytest.approx(layout.true_mw()), seed
        except InputError as error:
            refusals.append(str(error))
    assert [text for text in refusals if "like this: load_profile: {file:" not in text] == []
    assert len(refusals) < len(seeds) / 2
