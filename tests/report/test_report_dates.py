"""A report opens with what was decided, in the study's own dates and names."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import ccopf_agents as api
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.report.grid_map import _price_classes
from ccopf_agents.report.words import when
from tests.report.test_report import rows_of, value
from tests.support.browser import chromium, sound_page
from tests.support.studies import UNIT_NAMES, dated_and_named, wind


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.mark.slow
def test_a_week_opens_with_its_days(browser, tmp_path):
    farm = wind({"capacity_mw": 300, "forecast": [0.9] * 6 + [0.05] * 162})
    study = dated_and_named(tmp_path, 168, wind=farm | {"curtailment_cost": 0}, shedding_cost=900)
    study |= {"balancing": "shared", "limits": {"ratings_mw": {7: 100}}}
    run = api.run_central(api.load_study(study), tmp_path / "run")
    load = pd.read_csv(tmp_path / "load.csv", index_col=0, parse_dates=True).factor * 315
    curtailed = run.devices["curtailment"].to_frame().resample("D", on="time").curtailed_mw.sum()
    highest = run.prices.to_frame().resample("D", on="time").price.max()
    energy = run.dispatch.to_frame().groupby("name").p_mw.sum().sort_values(ascending=False)
    assert curtailed.iloc[0] > 100
    with sound_page(browser, run.report()) as page:
        assert page.inner_text("#span") == "Thu 14 Mar 2024 to Wed 20 Mar 2024"
        days = rows_of(page, "#days")
        assert [row[0][:6] for row in days] == [f"{day:%a %d}" for day in highest.index]
        for column, wanted in ((1, load.resample("D").sum()), (4, curtailed), (7, highest)):
            assert [value(row[column]) for row in days] == pytest.approx(list(wanted), abs=0.5)
        assert "at 18:00 on Wed 20 Mar" in " ".join(page.inner_text(".tiles").split())
        assert rows_of(page, "#dearest")[0][0] == rows_of(page, "#limits")[0][0]
        outline, cards = (page.locator(part).bounding_box() for part in ("#outline", ".cards"))
        assert outline["y"] < cards["y"]
        units = {row[1]: value(row[4]) for row in rows_of(page, "#units")}
        assert list(units) == list(energy.index)
        assert units == pytest.approx(dict(energy), abs=0.5)
        chart = page.locator("#dispatch svg").last
        assert chart.bounding_box()["width"] > 1000
        assert {"Thu 14 Mar", "Wed 20 Mar", UNIT_NAMES[2]} <= {
            *chart.locator("text").all_text_contents()
        }
    with sound_page(browser, api.open_run(run.isos["north"].folder).report()) as page:
        assert [row[1] for row in rows_of(page, "#units")] == UNIT_NAMES[:1]
        assert "those of north" in page.inner_text("#outline")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("periods", "start", "step", "zone"),
    [
        (24, "2024-03-14", "h", None),
        (25, "2024-10-27", "h", "Europe/Berlin"),
        (48, "2024-12-31", "h", None),
        (40, "2024-03-14 20:00", "h", None),
        (288, "2024-03-14", "5min", None),
        (2, "2024-03-14", "h", None),
        (960, "2024-03-14", "h", None),
    ],
)
def test_no_labels_collide_on_any_horizon(browser, tmp_path, periods, start, step, zone):
    study = api.load_study(dated_and_named(tmp_path, periods, start, step, zone))
    with sound_page(browser, api.run_central(study, tmp_path / "run").report()) as page:
        assert f"{study.times[0]:%a %d %b %Y}" in page.inner_text("#span")
        assert "period" not in page.locator("#dispatch svg text").all_text_contents()


@pytest.mark.parametrize(
    ("count", "periods", "words"),
    [
        (24, [1, 2, 7, 24], "00:00–02:00, 06:00–07:00, 23:00–24:00"),
        (24, [2, 4, 6, 8], "4 periods within 01:00–08:00"),
        (24, range(1, 25), "throughout"),
        (168, [26], "31 Mar, 01:00"),
        (168, [1, 25, 49, 97, 121], "5 periods on 30 Mar–1 Apr, 3–4 Apr"),
        (168, [1, 49, 97, 145], "4 periods on 4 days"),
    ],
)
def test_periods_in_words(count, periods, words):
    assert " ".join(when(periods, Calendar(count, 1.0, "2024-03-30T00:00:00")).split()) == words


@pytest.mark.parametrize("seed", range(20))
def test_the_colours_of_the_map_follow_equal_steps(seed):
    rng = np.random.default_rng(seed)
    price = rng.normal(20, 10 ** rng.uniform(-2, 3), rng.integers(20, 400)).round(2)
    price[0] += 1e4 * (seed % 2)
    classes = _price_classes(price)
    assert sorted(row for _, rows in classes for row in rows) == list(range(len(price)))
    edges = [value(key.label) for key, _ in classes[1:]]
    steps = np.diff(edges)
    assert steps == pytest.approx(steps[0])
    assert steps[0] >= 0.1
    for (_, rows), (low, high) in zip(classes, pairwise([-np.inf, *edges, np.inf]), strict=True):
        assert all(low <= price[row] < high for row in rows)
    if len(price) >= 100:  # One extreme price leaves the others their contrast.
        assert steps[0] <= max(np.ptp(price[1:]), 1) / 3
