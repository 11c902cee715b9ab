"""Small studies on the 9-bus case, for tests of the readers."""

from pathlib import Path

import numpy as np
import pytest

from ccopf_agents.errors import InputError
from ccopf_agents.study.load import load_study

CONFIGS = Path(__file__).parents[2] / "configs"
REGIONS = {"north": [1, 4, 5], "south": [2, 3, 6, 7, 8, 9]}
"""The loads are 90 MW at bus 5, 100 MW at bus 7 and 125 MW at bus 9."""


def nine_bus(**keys):
    return {"case": "case9", "regions": REGIONS} | keys


def wind(*changes, **component):
    """A section with one farm for each of `changes`, or else one plain farm."""
    changes = changes or ({},)
    farms = [
        {"name": f"farm{i + 1}", "bus": 5, "capacity_mw": 50, "forecast": [0.5]} | change
        for i, change in enumerate(changes)
    ]
    plain = {"weight": 1, "mean": [0] * len(farms), "covariance": 0.01 * np.eye(len(farms))}
    return {"farms": farms, "error": [plain | component]}


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def refusal(source, overrides=None):
    """The message with which a study is refused."""
    with pytest.raises(InputError) as caught:
        load_study(source, overrides)
    return str(caught.value)


def total_load_mw(study):
    return sum(region.buses.load_mw.sum(axis=0) for region in study.regions)


def triangle(path, *, x=0.1, r=0.01, p_max=200, p_min=0, status=1, rating=0, costs=True):
    """A case of buses 10, 20 and 30, an isolated bus 40, and a branch 2 that is out of service."""
    unit = f"0 0 50 -50 1 100 {status} {p_max} {p_min}"
    text = f"""function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
10 3 0 0 0 0 1 1 0 230 7 1.1 0.9;
20 2 40 10 5 0 1 1 0 230 7 1.1 0.9;
30 1 60 20 0 0 2 1 0 230 8 1.1 0.9;
40 4 0 0 0 0 2 1 0 230 8 1.1 0.9;
];
mpc.gen = [
10 {unit};
20 {unit};
];
mpc.branch = [
10 20 {r} {x} 0 {rating} 0 0 0 0 1 -360 360;
10 20 0.01 0.1 0 {rating} 0 0 0 0 0 -360 360;
20 30 0.01 0.1 0 {rating} 0 0 0 0 1 -360 360;
10 30 0.01 0.1 0 {rating} 0 0 0 0 1 -360 360;
];
"""
    return written(path, text + "mpc.gencost = [\n2 0 0 2 10 0;\n2 0 0 2 20 0;\n];\n" * costs)


UNIT_NAMES = ["Old Coal", "=Gas, <b>2", "Süd: 3"]
"""Unit 1 is north's, and the others are south's."""


def dated_and_named(folder, periods=72, start="2024-03-14 00:00", step="h", tz=None, **keys):
    """The 9-bus study, with a load that peaks at 18:00 and rises from day to day."""
    import pandas as pd

    times = pd.date_range(start, periods=periods, freq=step, tz=tz, name="time")
    factor = 0.8 + 0.2 * np.cos((times.hour - 18) * np.pi / 12) + np.arange(periods) / periods / 10
    pd.DataFrame({"factor": factor}, times).to_csv(folder / "load.csv")
    units = pd.DataFrame({"generator": [1, 2, 3], "name": UNIT_NAMES})
    units.to_csv(folder / "units.csv", index=False)
    files = {"load_profile": str(folder / "load.csv"), "generators": str(folder / "units.csv")}
    return nine_bus(power_flow="dc", **files) | keys
