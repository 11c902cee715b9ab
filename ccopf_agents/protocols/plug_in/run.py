"""Call a plug-in, and hold it to its contract. Each of its faults ends the run with its name."""

import traceback
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np

from ccopf_agents.errors import FederationError, InfeasibleError, InputError, PeerError
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.protocols.opening import Boundary
from ccopf_agents.protocols.plug_in.channel import NumberedChannel
from ccopf_agents.protocols.plug_in.closing import close
from ccopf_agents.protocols.plug_in.contract import PlugIn, Solution
from ccopf_agents.protocols.plug_in.data import federation_view, region_view

_OUR_FOLDER = Path(__file__).parents[2]
_LARGEST = 1e12
_FRAMES_SHOWN = 6


def run(
    plug_in: PlugIn,
    region: Region,
    federation: Federation,
    peers: Peers,
    sums: SecureSum,
    boundary: Boundary,
) -> RegionResult:
    name = federation.protocol
    given = region_view(region, federation.periods), federation_view(federation, plug_in.options)
    channel = NumberedChannel(name, plug_in.arrays, sums)
    peers.channel.begin_step("solve")
    try:
        returned = plug_in.run(*given, channel)
    except PeerError:
        raise
    except InfeasibleError:
        channel.close()
        raise
    except InputError as error:
        raise InputError(f"The protocol {name} refuses this study: {error}") from None
    except FederationError as error:
        raise _fault(name, "failed", f": {error}") from None
    except (Exception, SystemExit) as error:
        raise _fault(name, "crashed", f": {error!r}{_frames(error)}") from None
    solution = _checked(returned, region, federation)
    channel.close()
    peers.channel.begin_step("settle")
    return close(solution, region, federation, sums, boundary)


def _fault(name: str, what: str, detail: str) -> FederationError:
    """The `detail` may hold private values, so other ISOs are not told it."""
    reason = f"protocol {name} {what}"
    return FederationError(f"The {reason}{detail}", public_reason=f"its {reason}")


def _frames(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if _OUR_FOLDER not in Path(frame.filename).parents]
    return "".join(f"\n  {f.filename}, line {f.lineno}: {f.line}" for f in theirs[:_FRAMES_SHOWN])


def _checked(returned: object, region: Region, federation: Federation) -> Solution:
    def wrong(detail: str) -> FederationError:
        return _fault(federation.protocol, "returned a wrong result", f": {detail}.")

    def table(field: str, element: str, count: int) -> Floats:
        try:
            values: Floats = np.asarray(getattr(returned, field)).astype(float, casting="same_kind")
        except TypeError, ValueError:
            raise wrong(f"{field} is not an array of numbers") from None
        if values.shape != (shape := (count, federation.periods)):
            raise wrong(f"{field} has the shape {values.shape}, not {element} × period, {shape}")
        if not (np.abs(values) <= _LARGEST).all():
            raise wrong(f"{field} holds values that are not finite, or above {_LARGEST:g}")
        return values

    if not isinstance(returned, Solution):
        raise wrong(f"it is of the type {type(returned).__name__}, not a Solution")
    counts = returned.statistics
    if not hasattr(counts, "items") or not all(
        isinstance(key, str) and isinstance(count, Integral) for key, count in counts.items()
    ):
        raise wrong("statistics should give a whole number for each name")
    optional = {
        "angle_deg": ("own and far bus", len(region.known_buses)),
        "shadow_price": ("branch", len(region.branches)),
    }
    rows = {
        "dispatch_mw": ("generator", len(region.generators)),
        "price": ("bus", len(region.buses)),
    } | {field: size for field, size in optional.items() if getattr(returned, field) is not None}
    tables = {field: table(field, *size) for field, size in rows.items()}
    return replace(returned, **tables, statistics=dict(counts))
