"""Two units on three buses, for costs that can be worked out by hand."""

from tests.support.studies import triangle, written

LOAD_MW = [60, 150, 60, 150]


def two_units(folder, load_mw=LOAD_MW, base=None, peaker=None, **keys):
    """Both give 20 to 100 MW. The base unit, of ISO a, costs 10 $/MWh, and b's peaker 20."""
    rows = [{"generator": 1, **(base or {})}, {"generator": 2, **(peaker or {})}]
    titles = list({**rows[0], **rows[1], "name": ""})
    lines = [titles, *([str(row.get(title, "")) for title in titles] for row in rows)]
    return {
        "case": str(triangle(folder / "triangle.m", p_max=100, p_min=20)),
        "generators": str(written(folder / "units.csv", "\n".join(map(",".join, lines)))),
        "regions": {"a": [10], "b": [20, 30]},
        "power_flow": "dc",
        "balancing": "shared",
        "protocol": "secure-sum",
        "commitment": "optimised",
        "load_profile": [(mw - 5) / 100 for mw in load_mw],  # A shunt takes 5 MW.
    } | keys


def given(folder, base, peaker):
    rows = [f"{t},{n},{on}" for n, own in ((1, base), (2, peaker)) for t, on in enumerate(own, 1)]
    return str(written(folder / "given.csv", "\n".join(["period,generator,on", *rows])))
