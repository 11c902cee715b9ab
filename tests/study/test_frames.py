"""Data frames in place of files, and availabilities that mix files and mappings."""

import json

import numpy as np
import pandas as pd
import pytest

import ccopf_agents as api
from ccopf_agents.files.yaml_file import read_yaml
from ccopf_agents.formats.region_file import region_bytes
from ccopf_agents.study.load import load_study
from tests.support.studies import CONFIGS, nine_bus, refusal, total_load_mw, triangle, wind, written

TIMES = pd.date_range("2024-03-30", periods=71, freq="h", tz="Europe/Berlin")
UNITS = pd.DataFrame({"generator": [1, 2, 3], "name": ["coal", "pv, 2", "dam"]})


def availability(study):
    units = [region.generators for region in study.regions]
    return {n: a.tolist() for u in units for n, a in zip(u.number, u.availability_mw, strict=True)}


@pytest.fixture
def history():
    values = np.random.default_rng(0).uniform([[100, 150, 0]], [[120, 190, 50]], (len(TIMES), 3))
    return pd.DataFrame(values, TIMES, ["north", "south", "farm1"])


@pytest.mark.parametrize(
    "layout",
    [
        lambda frame: frame,
        lambda frame: frame.rename_axis("timestamp").reset_index(),
        lambda frame: frame.sample(frac=1, random_state=0),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.set_axis(frame.index.astype(str)),
        lambda frame: (1000 * frame).set_axis(pd.MultiIndex.from_product([frame, ["kW"]]), axis=1),
    ],
    ids=["index", "column", "shuffled", "nullable", "text", "row of units"],
)
def test_a_frame_gives_the_values_and_times_that_pandas_picks(history, layout):
    frame, wanted = layout(history), history.loc["2024-03-31"]
    before, farms = frame.copy(), wind({"forecast": None, "forecast_mw": frame})
    study = load_study(nine_bus(load_profile=frame, wind=farms, day="2024-03-31"))
    assert list(study.federation.calendar.times) == list(wanted.index)
    assert total_load_mw(study) == pytest.approx((wanted.north + wanted.south).tolist(), rel=1e-14)
    assert study.federation.wind.forecast_mw == pytest.approx(wanted.farm1.tolist(), rel=1e-14)
    pd.testing.assert_frame_equal(frame, before)


def test_frames_and_their_files_give_the_same_regions(tmp_path):
    units = UNITS.assign(
        p_max_mw=[1.234, None, 2.345], p_min_mw=0, participates=[True, None, False]
    )
    frames = {
        "generators": units,
        "load_profile": pd.DataFrame({"period": [1, 2], "factor": [0.9, 1.0]}),
        "availability_mw": pd.DataFrame({"period": [1, 2], "dam": [0.25, 1e-7]}),
    }
    for key, frame in frames.items():
        frame.to_excel(tmp_path / f"{key}.xlsx", index=False)
    frames["generators"] = units.set_index("generator")
    ours = load_study(nine_bus(), frames)
    assert ours.regions[0].generators.p_max_mw.tolist() == [1.234]
    assert availability(ours)[3] == [0.25, 1e-7]
    written(tmp_path / "units.csv", units.to_csv(index=False).replace("pv, 2", "pv"))
    files = {key: tmp_path / f"{key}.xlsx" for key in frames}
    theirs = load_study(nine_bus(), files | {"generators": tmp_path / "units.csv"})
    for one, other in zip(ours.regions, theirs.regions, strict=True):
        renamed = region_bytes(one).replace(b"pv, 2", b"pv")
        assert json.loads(renamed) == json.loads(region_bytes(other))


def test_a_frame_takes_the_keys_of_a_file_and_needs_no_times(history):
    study = load_study(nine_bus(load_profile={"file": history, "column": "south", "unit": "MW"}))
    assert total_load_mw(study) == pytest.approx(history.south.tolist())
    plain = load_study(nine_bus(load_profile=pd.DataFrame({"factor": [1, 0.5]})))
    assert (total_load_mw(plain).tolist(), plain.federation.start) == ([315, 157.5], None)


def test_a_pandas_series_stays_a_list_and_says_so(history):
    factors = history.north.rename("factor") / 120
    study = load_study(nine_bus(load_profile=factors))
    assert total_load_mw(study) == pytest.approx((315 * factors).tolist())
    assert (study.federation.start, "without its dates" in study.notes[-1]) == (None, True)
    assert load_study(nine_bus(load_profile={"file": factors})).federation.start


def test_a_bad_frame_is_refused_by_its_key_and_row(history):
    history = history[["north", "south"]]
    gap, twice = history.mask(history == history.south.iloc[4]), history.iloc[[0, 1, 1, 2, 3]]
    for keys, words in (
        ({"load_profile": gap}, "<the data frame of load_profile>, row 5: column 'south' is empty"),
        ({"load_profile": twice}, "is repeated; it is also on row 2"),
        ({"load_profile": history[:0]}, "has no rows"),
        ({"load_profile": history[["north", "north", "south"]]}, "two columns for north"),
        ({"generators": UNITS.drop(columns="generator")}, "needs a column 'generator'"),
        ({"generators": UNITS.assign(p_max=["1,200", 3, 4])}, "row 1: '1,200' in column 'p_max'"),
        ({"generators": UNITS.assign(generator=[1, 2, 4])}, "row 3: generator 4 is not in case9"),
        ({"availability_mw": [pd.DataFrame({"sun": [1]})]}, "availability_mw[1]>, column 'sun'"),
    ):
        assert words in refusal(nine_bus(**keys))


def test_a_list_mixes_files_and_mappings_and_a_mapping_goes_first(tmp_path):
    file = written(tmp_path / "sun.csv", "period,generator 2,dam\n1,0,30\n2,40,20\n")
    study = nine_bus(generators=UNITS, load_profile=[1, 1])
    for entries in ([file, {"coal": 0}, {"dam": [5, 6]}], [{3: [5, 6], 1: 0}, {"file": file}]):
        loaded = load_study(study, {"availability_mw": entries})
        assert availability(loaded) == {1: [0, 0], 2: [0, 40], 3: [5, 6]}
        assert "names generator 3, so a file's column" in loaded.notes[-1]
    for entries, words in (
        ([file, file], "availability_mw[2]: generator 2 has two series"),
        ([{1: 0}, file, {"coal": 5}], "availability_mw[3].coal: generator 1 has two series"),
        ([file, {"cole": 0}], "availability_mw[2].cole: no generator is called so"),
        ([file, {1: -1}], "availability_mw[2].1: should be greater"),
        ([file, {1: False}], "should be a number, but is false"),
    ):
        assert words in refusal(study, {"availability_mw": entries})
    replaced = load_study(study | {"availability_mw": file}, {"availability_mw": {1: 0}})
    assert "other units lose their series" in replaced.notes[-1]


def test_a_name_in_the_case_yields_to_a_number(tmp_path):
    case = triangle(tmp_path / "case.m")
    case.write_text(case.read_text() + "mpc.gen_name = {'Dam'; 'gen 1'};\n")
    study = {"case": case, "regions": 1}
    for key in ("Dam", "gen 1"):
        assert availability(load_study(study, {"availability_mw": {key: 7}})) == {
            1: [7],
            2: [np.inf],
        }


@pytest.mark.slow
def test_one_unit_of_rts_gmlc_is_taken_out_and_the_sun_still_sets(tmp_path):
    pytest.importorskip("dispatches_data")
    path = CONFIGS / "rts_gmlc.yaml"
    entries = [*read_yaml(path).data["availability_mw"], {"121_NUCLEAR_1": 0}]
    a = api.run_central(api.load_study(path), tmp_path / "a")
    b = api.run_central(api.load_study(path, availability_mw=entries), tmp_path / "b")
    frame = b.dispatch.to_frame()
    solar = frame[frame.name.str.contains("PV")].groupby(frame.time.dt.hour).p_mw.sum()
    assert solar[0] == 0 < solar[12]
    assert not b.dispatch.where(name="121_NUCLEAR_1").p_mw.any()
    assert api.compare_runs(a, b).differences == (
        "availability_mw of generator 74 (121_NUCLEAR_1) of area1 is not set in A and 0 in B.",
    )
