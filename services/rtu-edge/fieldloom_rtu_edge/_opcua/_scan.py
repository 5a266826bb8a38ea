"""Lists a server's endpoints, then its objects with their variables, nearest the top first."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from fieldloom.health import Finding, Health, worst
from fieldloom.readings import NO_VALUE, Kind, Quality, shortest_float32
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._failures import WireError
from fieldloom_rtu_edge._opcua._access import Access, is_unsecured, security_of
from fieldloom_rtu_edge._opcua._address_space import AddressSpace, local, one_for_each
from fieldloom_rtu_edge._opcua._certificates import fingerprint
from fieldloom_rtu_edge._opcua._samples import Sample
from fieldloom_rtu_edge._opcua._session import Session, connected, read_endpoints
from fieldloom_rtu_edge._opcua._values import A_STRUCTURE, one_line, sample_of
from fieldloom_rtu_edge._scanned import Progress, ScannedDevice, ScannedEndpoint, ScannedVariable

MAX_OBJECTS = 500
MAX_VARIABLES = 2000
MAX_CHILDREN = 500

_LOGINS = {
    ua.UserTokenType.Anonymous: "anonymous",
    ua.UserTokenType.UserName: "user",
    ua.UserTokenType.Certificate: "certificate",
    ua.UserTokenType.IssuedToken: "token",
}


class _Child(NamedTuple):
    name: str
    node: ua.NodeId
    is_variable: bool = False


async def scan_server(url: ChannelUrl, timeout_s: float, progress: Progress) -> list[ScannedDevice]:
    endpoints = (await read_endpoints(url, timeout_s))[:50]
    name = one_line(endpoints[0].Server.ApplicationName.Text, 128) if endpoints else ""
    walk = _Walk(name or url.host, progress)
    health = Health.OK
    if any(is_unsecured(each) and "anonymous" in _logins(each) for each in endpoints):
        try:
            async with connected(url, timeout_s, Access()) as session:
                await walk.run(session)
        except WireError as error:
            health = Health.UNKNOWN
            walk.notes.append(f"Not all of its objects could be listed: {error}")
    else:
        health = Health.UNKNOWN
        walk.notes.append("Its objects are not listed, since it asks for security or a login")
    offers = [
        ScannedEndpoint(
            *security_of(each),
            logins=_logins(each),
            fingerprint=fingerprint(each.ServerCertificate).hex() if each.ServerCertificate else "",
        )
        for each in endpoints
    ]
    server = ScannedDevice(
        tag=walk.server,
        health=health,
        findings=tuple(walk.notes),
        endpoints=tuple(dict.fromkeys(offers)),
    )
    return [server, *walk.devices]


def _logins(endpoint: ua.EndpointDescription) -> tuple[str, ...]:
    offered = {token.TokenType for token in endpoint.UserIdentityTokens or ()}
    return tuple(word for kind, word in _LOGINS.items() if kind in offered)


class _Walk:
    def __init__(self, server: str, progress: Progress) -> None:
        self.server = server
        self.devices: list[ScannedDevice] = []
        self.notes: list[str] = []
        self._progress = progress

    async def run(self, session: Session) -> None:
        space = await AddressSpace.of(session)
        waiting = deque([_Child("", ua.NodeId(ua.Int32(ObjectIds.ObjectsFolder)))])
        seen = {waiting[0].node}
        visited, room = 0, MAX_VARIABLES
        while waiting and visited < MAX_OBJECTS and room > 0:
            parent = waiting.popleft()
            children, whole = await _children(session, parent.node)
            variables = [child for child in children if child.is_variable]
            whole &= len(variables) <= room
            variables = variables[:room]
            samples, units = await _read(space, [child.node for child in variables])
            room -= len(variables)
            # A PLC shows the members of a structure as variables under it.
            structures = [
                c for c, s in zip(variables, samples, strict=True) if s.condition == A_STRUCTURE
            ]
            for child in [*(c for c in children if not c.is_variable), *structures]:
                if child.node not in seen:
                    seen.add(child.node)
                    path = f"{parent.name}.{child.name}" if parent.name else child.name
                    waiting.append(_Child(path[-256:], child.node))
            if variables or not whole:
                self.devices.append(self._device(space, parent, variables, samples, units, whole))
            visited += 1
            self._progress(visited, min(visited + len(waiting), MAX_OBJECTS))
        if waiting:
            self.notes.append(
                f"The list is cut short: a scan takes at most {MAX_OBJECTS} objects "
                f"and {MAX_VARIABLES} variables"
            )

    def _device(
        self,
        space: AddressSpace,
        parent: _Child,
        children: Sequence[_Child],
        samples: Sequence[Sample],
        units: Sequence[str],
        whole: bool,
    ) -> ScannedDevice:
        variables: dict[str, ScannedVariable] = {}
        findings = [] if whole else [Finding(Health.OK, "It has more than is listed")]
        for child, sample, unit in zip(children, samples, units, strict=True):
            node = str(space.name(child.node))
            name = f"{child.name} ({node})" if child.name in variables else child.name
            value, (status, cause, health) = sample.value, sample.condition
            if isinstance(value, float) and not math.isfinite(value):
                value = None
            elif isinstance(value, float) and sample.kind is Kind.FLOAT32:
                value = shortest_float32(value)
            if value is None and status.quality is not Quality.BAD:
                status = NO_VALUE
            variables[name] = ScannedVariable(value, unit, status, node)
            if cause:
                findings.append(Finding(health, f"{name}: {cause}"))
        health = worst(findings)
        doubt = health is Health.OK and any(each.health is Health.UNKNOWN for each in findings)
        return ScannedDevice(
            tag=parent.name or "Objects",
            health=Health.UNKNOWN if doubt else health,
            findings=tuple(finding.text for finding in findings),
            variables=variables,
            gateway=self.server,
            node=str(space.name(parent.node)),
        )


async def _read(space: AddressSpace, nodes: list[ua.NodeId]) -> tuple[list[Sample], list[str]]:
    traits = await space.inspect(nodes)
    usable = [node for node, found in zip(nodes, traits, strict=True) if found.refusal is None]
    values = iter(await space.read(usable))
    samples = [Sample(None, t.refusal) if t.refusal else sample_of(next(values)) for t in traits]
    return samples, [found.unit or "" for found in traits]


async def _children(session: Session, node: ua.NodeId) -> tuple[list[_Child], bool]:
    """Without the standard's own nodes, and whether that is all of them."""
    wanted = ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(ua.Int32(ObjectIds.HierarchicalReferences)),
        IncludeSubtypes=True,
        NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
        ResultMask=ua.BrowseResultMask.All,
    )
    request = ua.BrowseParameters(
        RequestedMaxReferencesPerNode=MAX_CHILDREN, NodesToBrowse=[wanted]
    )
    with session.asking("to list its objects"):
        (result,) = one_for_each(await session.services.browse(request), [node])
        references, whole = list(result.References or ()), result.StatusCode.is_good()
        while result.ContinuationPoint:
            enough = len(references) >= MAX_CHILDREN or not result.References
            more = ua.BrowseNextParameters(enough, [result.ContinuationPoint])
            answers = await session.services.browse_next(more)
            if enough:
                whole = False
                break
            (result,) = one_for_each(answers, [node])
            references += result.References or ()
    children = [
        _Child(
            one_line(each.DisplayName.Text or each.BrowseName.Name, 128),
            local(each.NodeId),
            each.NodeClass == ua.NodeClass.Variable,
        )
        for each in references[:MAX_CHILDREN]
        if each.NodeId.NamespaceIndex and not getattr(each.NodeId, "ServerIndex", 0)
    ]
    return list(dict.fromkeys(children)), whole and len(references) <= MAX_CHILDREN
