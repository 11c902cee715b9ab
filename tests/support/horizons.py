"""The reference studies over other horizons, as mappings for `load_study`."""

import numpy as np

from ccopf_agents.files.yaml_file import read_yaml
from tests.support.studies import CONFIGS


def with_series(name, change):
    study = read_yaml(CONFIGS / f"{name}.yaml").data
    study["load_profile"] = change(study["load_profile"])
    for farm in study["wind"]["farms"]:
        farm["forecast"] = change(farm["forecast"])
    return study


def over_days(name, days):
    return with_series(name, lambda day: day * days)


def in_quarter_hours(periods):
    """The 118-bus day again and again, with ramps so slow that some bind for six hours."""
    hours = np.arange(periods) / 4
    study = with_series("ieee118", lambda day: np.interp(hours, range(24), day, period=24).tolist())
    return study | {"period_hours": 0.25, "ramp_fraction": 0.015}
