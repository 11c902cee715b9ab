"""The keys of a study's `wind`."""

from typing import Annotated

from pydantic import Field, Tag

from ccopf_agents.files.bounds import MAX_COMPONENTS, MAX_FARMS, MAX_PERIODS
from ccopf_agents.files.validation import Name
from ccopf_agents.files.values import (
    MAY_BE_NONE,
    NUMERIC,
    Element,
    File,
    NotNegative,
    Number,
    Positive,
    Section,
    by_shape,
)
from ccopf_agents.study.series.schema import Profile


class Farm(Section):
    """A wind farm. Give `forecast` or `forecast_mw`."""

    name: Name = Field(description="Also its column in a forecast file and its name in a fit.")
    bus: Element = Field(description="The bus that it feeds.")
    capacity_mw: Positive = Field(description="Its installed capacity.")
    power_factor: Annotated[float, Field(gt=0, le=1), NUMERIC] = Field(
        1.0, description="It gives tan(arccos(power_factor)) Mvar per MW."
    )
    forecast: Profile | None = Field(None, description="Per period, per unit of capacity.")
    forecast_mw: Profile | None = Field(None, description="Per period, in MW.")


class Component(Section):
    """One Gaussian of the mixture over all farms' errors, per unit of capacity."""

    weight: NotNegative = Field(description="The weights sum to 1.")
    mean: list[Number] = Field(description="One per farm.")
    covariance: list[list[Number]] = Field(description="Farm × farm; positive semidefinite.")


Components = Annotated[list[Component], Field(min_length=1, max_length=MAX_COMPONENTS)]


class Level(Section):
    """The error in the periods whose total forecast is within a band."""

    up_to: Annotated[float, Field(ge=0, le=1), NUMERIC] = Field(
        description="The band's top: the farms' total forecast over their total capacity."
    )
    error: Components = Field(description="The mixture's components.")


class VaryingError(Section):
    """An error that differs between periods. Give `by_period` or `by_level`."""

    by_period: Annotated[list[Components], Field(min_length=1, max_length=MAX_PERIODS)] | None = (
        Field(None, description="A list of components for each period.")
    )
    by_level: Annotated[list[Level], Field(min_length=1, max_length=MAX_PERIODS)] | None = Field(
        None, description="A period takes the first entry that its forecast does not exceed."
    )


_Constant = Annotated[Components, Tag("<list>")]
_Varying = Annotated[VaryingError, Tag("<mapping>")]
ErrorEntry = Annotated[
    _Constant | _Varying, by_shape("a list of components, `by_period` or `by_level`")
]
"""A wind error that is written out."""


class WindSection(Section):
    """Wind farms and the error of their forecasts, known to every ISO."""

    farms: list[Farm] = Field(min_length=1, max_length=MAX_FARMS, description="The wind farms.")
    error: Annotated[
        _Constant | _Varying | Annotated[File, Tag("<text>")],
        by_shape("a list of components, `by_period`, `by_level` or a file of `ccopf fit-wind`"),
    ] = Field(description="The mixture's components, or a file written by `ccopf fit-wind`.")
    curtailment_cost: Annotated[NotNegative | None, MAY_BE_NONE] = Field(
        None, description="$/MWh of forecast wind left unused. By default wind is never curtailed."
    )
