"""What must hold between the settings that a study shares with other files."""

from ccopf_agents.files.validation import suggest
from ccopf_agents.files.yaml_file import Document
from ccopf_agents.model.federation import Federation
from ccopf_agents.study.schema import StudyFile

_ROLES = 3


def check_day(spec: StudyFile, document: Document, *, has_dates: bool) -> None:
    """Call once every series is read."""
    if spec.day and not has_dates:
        raise document.error(["day"], "no series has dates to pick this day from. Remove `day`.")
    if spec.days > 1 and not spec.day:
        raise document.error(["days"], "counts from `day`, which is missing. Add the first day.")


def check_settings(federation: Federation, document: Document) -> None:
    if federation.participation == "optimised" and federation.balancing == "slack":
        raise document.error(
            ["participation"],
            "under `balancing: slack` the reference bus takes the whole wind error, so there are "
            "no shares to optimise. Write `balancing: shared`, or remove `participation`.",
        )
    roles, members = federation.roles, list(federation.members)
    for position, name in enumerate(roles):
        if name not in members:
            raise document.error(
                ("roles", position), f"{name!r} is not one of the ISOs. {suggest(name, members)}"
            )
    if roles and not len(roles) == len(set(roles)) == _ROLES:
        raise document.error(["roles"], "should name three different ISOs, or be left out.")
