"""`ccopf region`"""

from pathlib import Path
from typing import Annotated

import typer

from ccopf_agents.cli import options
from ccopf_agents.cli.output import note


def command(
    description: Annotated[
        Path, typer.Argument(help="A YAML file that names the ISO's case and its tie lines.")
    ],
    federation: options.FederationPath = Path("federation.yaml"),
    out: Annotated[Path, typer.Option(help="The private file to write.")] = Path("region.json"),
) -> None:
    """Make an ISO's private file from a case of its own region alone."""
    from ccopf_agents.formats.federation_file import read_federation
    from ccopf_agents.formats.own_region import build_region
    from ccopf_agents.formats.private_files import create_output
    from ccopf_agents.formats.region_file import region_bytes

    region, lines = build_region(description, read_federation(federation).federation)
    create_output(out, region_bytes(region))
    for line in lines:
        note(line)
    reference = region.buses.number[region.buses.is_reference]
    print(
        f"Wrote {out} for {region.name}: {len(region.buses):,} buses, "
        f"{len(region.generators):,} generators, {region.is_tie.sum():,} tie lines, "
        f"{f'reference bus {reference[0]}' if reference.size else 'no reference bus'}."
    )
