"""The files of a federation that spans hosts, and the rules that only such a one must keep."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ccopf_agents.errors import InputError
from ccopf_agents.files.text import read_text
from ccopf_agents.formats.federation_file import (
    MAX_FEDERATION_BYTES,
    FederationFile,
    parse_federation,
)
from ccopf_agents.formats.federation_schema import endpoint, reachable_endpoint
from ccopf_agents.formats.federation_text import federation_bytes, member_line, with_member
from ccopf_agents.formats.keys import KeyPair, key_bytes, read_keys
from ccopf_agents.formats.private_files import (
    create_output,
    make_private_folder,
    rewrite,
    write_private,
)
from ccopf_agents.formats.region_checks import check_membership
from ccopf_agents.formats.region_file import read_region, region_bytes
from ccopf_agents.model.region import Region
from ccopf_agents.protocols.preflight import check_runnable
from ccopf_agents.run_folder import layout
from ccopf_agents.study.regions.names import name_problem
from ccopf_agents.study.study import SplitStudy

_NO_SEED = "a fixed seed gives every mask away, so it is refused across hosts. Remove `seed`."


def split_study(study: SplitStudy, out: Path) -> None:
    if study.federation.seed is not None:
        raise InputError(f"The study has a seed: {_NO_SEED}")
    if layout.FEDERATION in (name.casefold() for name in study.federation.members):
        raise InputError(f"A region's folder cannot be called {layout.FEDERATION}. Rename it.")
    public = FederationFile(study.federation, protocol_named=study.protocol_named)
    layout.check_spellable(*study.federation.members)
    layout.claim_folder(out, federation_bytes(public))
    (out / layout.FEDERATION).chmod(0o644)
    for region in study.regions:
        make_private_folder(out / region.name)
        write_private(out / region.name / layout.REGION, region_bytes(region))


def enrol(name: str, address: str | None, key_file: Path, federation: Path | None) -> str:
    """Make the key file unless it exists, and return the member's line. Refuses before writing."""
    if problem := name_problem(name):
        raise InputError(f"NAME: {problem}")
    address = _tcp_endpoint("--address", address, reachable_endpoint)
    is_new = not key_file.exists()
    keys = KeyPair.generate(name) if is_new else read_keys(key_file)
    if keys.name != name:
        raise InputError(f"{key_file} is the key of {keys.name!r}. Choose another --out.")
    edited = None
    if federation:
        text = read_text(federation, MAX_FEDERATION_BYTES)
        address = address or parse_federation(text, str(federation)).addresses.get(name)
        edited = with_member(text, str(federation), name, address, keys.public)
    if is_new:
        create_output(key_file, key_bytes(keys))
    if federation and edited:
        rewrite(federation, edited.encode())
    return member_line(name, address, keys.public)


@dataclass(frozen=True, eq=False)
class Host:
    """What one ISO starts its agent with."""

    federation_text: str
    federation_file: FederationFile
    region: Region
    keys: KeyPair
    bind: str | None

    def claim_folder(self, out: Path | None, *, force: bool) -> Path:
        public, private = self.federation_text.encode(), region_bytes(self.region)
        return layout.claim_folder(out, public, force=force, region_file=private)


def read_host(federation: Path, region_file: Path, key_file: Path, bind: str | None) -> Host:
    text = read_text(federation, MAX_FEDERATION_BYTES)
    public = parse_federation(text, str(federation))
    _check_fit_for_hosts(public, federation)
    region = read_region(region_file)
    check_membership(region, public.federation, str(region_file))
    check_runnable(public.federation, [region])
    keys = read_keys(key_file)
    if keys.public != public.public_keys[region.name]:
        raise InputError(
            f"{key_file} is not the key that {federation} lists for {region.name}. Use that key, "
            "or run `ccopf keygen` and give every member the new line."
        )
    return Host(text, public, region, keys, _tcp_endpoint("--bind", bind, endpoint))


def _check_fit_for_hosts(public: FederationFile, path: Path) -> None:
    if not public.protocol_named:
        raise InputError(
            f"{path}: protocol: there is no default across hosts. Write `protocol: secure-sum` "
            "for real data, or `protocol: te`, whose masks can be undone."
        )
    if public.federation.seed is not None:
        raise InputError(f"{path}: seed: {_NO_SEED}")
    lacking = [
        name
        for name in public.federation.members
        if name not in public.public_keys or not public.addresses.get(name, "").startswith("tcp:")
    ]
    if lacking:
        raise InputError(
            f"{path}: members: no address or no public key for {', '.join(lacking)}. Each gets "
            "its line from `ccopf keygen NAME --address HOST:PORT`."
        )


def _tcp_endpoint(option: str, address: str | None, parse: Callable[[str], str]) -> str | None:
    if address is None:
        return None
    if address.startswith("ipc://"):
        raise InputError(f"{option} should be HOST:PORT, but is {address!r}.")
    try:
        return parse(address)
    except ValueError as error:
        raise InputError(f"{option} {error}") from None
