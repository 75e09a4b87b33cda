"""Finds the variables that the settings name, by walking the server's tree of nodes."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import TypeVar

from asyncua import Client, ua

from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.sources.live.opcua.connection import status_name

_NODE_ID = re.compile(r"(?:ns=(?P<index>\d+);|nsu=(?P<uri>[^;]+);)?(?P<id>[isgb]=.+)", re.DOTALL)
_NUMBER_TYPES = {ua.NodeId(number) for number in (*range(1, 12), 26, 27, 28, 29)}
_UNREADABLE = ("BadNodeId", "BadAttributeIdInvalid", "BadNotReadable", "BadUserAccessDenied")

BATCH = 100  # nodes in one request; PLCs allow few
BROWSE_BATCH = 10  # each may take one of the server's few continuation points
MAX_NODES = 200_000

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Tag:
    name: str
    """The sensor's name."""
    place: str
    """Its path below Objects, or its node id with the namespace's URI. Either outlasts a restart of the server."""
    node: ua.NodeId
    """Valid for one connection only."""


async def find_tags(client: Client, wanted: list[str] | dict[str, str] | None, server: str) -> list[Tag]:
    """The variables that the setting `tags` names. Raises `PlantwatchError` if one is wrong."""
    pairs = list(wanted.items()) if isinstance(wanted, dict) else [("", each) for each in wanted or ["*"]]
    namespaces = await client.get_namespace_array()
    paths = await _browse(client, [each for _, each in pairs if not _NODE_ID.fullmatch(each)])
    found: dict[tuple[str, str], Tag] = {}
    named = set()  # a pattern passes over what is not a number; a tag that is named must be readable
    for name, each in pairs:
        is_id = _NODE_ID.fullmatch(each)
        tags = [_by_id(each, namespaces, server)] if is_id else _by_path(each, paths, server)
        if is_id or "*" not in each:
            named.add(tags[0].place)
        elif name:
            raise PlantwatchError(f"tags: '{name}' is one sensor, so '{each}' can have no *.")
        found |= {(name, tag.place): replace(tag, name=name or tag.name) for tag in tags}
    usable = await _readable(client, list(found.values()), named, server)
    if not usable:
        raise PlantwatchError(
            f"{server} shows no numeric variable{' among `tags`' if wanted else ' to this user'}."
        )
    counts = Counter(tag.name for tag in usable)
    return [tag if counts[tag.name] == 1 else replace(tag, name=tag.place) for tag in usable]


async def find_again(client: Client, tags: list[Tag]) -> list[Tag]:
    """Those of `tags` that the server still has. After a restart, it may number its namespaces and nodes anew."""
    namespaces = await client.get_namespace_array()
    ids = {tag.place: _node(tag.place, namespaces) for tag in tags if _NODE_ID.fullmatch(tag.place)}
    nodes = await _browse(client, [tag.place for tag in tags if tag.place not in ids], are_paths=True) | ids
    found = [replace(tag, node=node) for tag in tags if (node := nodes.get(tag.place)) is not None]
    values = await read(client, found)
    return [tag for tag, data in zip(found, values, strict=True) if not _status(data).startswith(_UNREADABLE)]


async def read(
    client: Client, tags: Sequence[Tag], attribute: ua.AttributeIds = ua.AttributeIds.Value
) -> list[ua.DataValue]:
    values = []
    for batch in batches(tags):
        parameters = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
        parameters.NodesToRead = [ua.ReadValueId(tag.node, attribute) for tag in batch]
        values += await client.uaclient.read(parameters)
    return values


def lasting_id(node: ua.NodeId, namespaces: list[str]) -> str:
    """The node id with its namespace's URI in place of the index."""
    identifier = ua.NodeId(node.Identifier).to_string()
    return f"nsu={namespaces[node.NamespaceIndex].replace(';', '%3B')};{identifier}"


def _node(text: str, namespaces: list[str]) -> ua.NodeId | None:
    """None if the server has no such namespace."""
    match = _NODE_ID.fullmatch(text)
    assert match
    uri = (match["uri"] or "").replace("%3B", ";")
    index = (
        namespaces.index(uri) if uri in namespaces else len(namespaces) if uri else int(match["index"] or 0)
    )
    try:
        node = ua.NodeId.from_string(f"ns={index};{match['id']}")
        node.to_binary()
    except Exception:
        raise PlantwatchError(f"tags: '{text}' is not a node id, such as nsu=urn:plant;s=FT101.") from None
    return node if index < len(namespaces) else None


def _by_id(text: str, namespaces: list[str], server: str) -> Tag:
    node = _node(text, namespaces)
    if node is None:
        raise PlantwatchError(
            f"tags: {server} lacks the namespace of '{text}'. It has {listed(namespaces[1:], 10)}."
        )
    name = node.Identifier if isinstance(node.Identifier, str) else ""
    return Tag(name, lasting_id(node, namespaces), node)


def _by_path(wanted: str, paths: dict[str, ua.NodeId], server: str) -> list[Tag]:
    """A path starts below Objects, and a name without / may stand anywhere. * matches any characters."""
    pattern = re.compile(".*".join(map(re.escape, wanted.split("*"))), re.DOTALL)
    everything = [Tag(path.rpartition("/")[2], path, node) for path, node in paths.items()]
    tags = [tag for tag in everything if pattern.fullmatch(tag.place)]
    tags = tags or [tag for tag in everything if pattern.fullmatch(tag.name)]
    if not tags and wanted != "*":
        nearest = get_close_matches(wanted, paths if "/" in wanted else [tag.name for tag in everything], n=1)
        cure = f"Did you mean '{nearest[0]}'?" if nearest else "`plantwatch tags` lists those that it has."
        raise PlantwatchError(f"tags: {server} has no variable '{wanted}'. {cure}")
    if len(tags) > 1 and "*" not in wanted:
        raise PlantwatchError(
            f"tags: '{wanted}' could be {listed(tag.place for tag in tags)}. Give its path."
        )
    return tags


async def _readable(client: Client, tags: list[Tag], named: set[str], server: str) -> list[Tag]:
    values, types = await read(client, tags), await read(client, tags, ua.AttributeIds.DataType)
    usable = []
    for tag, data, datatype in zip(tags, values, types, strict=True):
        value, is_readable = data.Value and data.Value.Value, not _status(data).startswith(_UNREADABLE)
        if tag.place not in named:
            has_number_type = datatype.Value is not None and datatype.Value.Value in _NUMBER_TYPES
            if is_readable and (has_number_type if value is None else isinstance(value, int | float)):
                usable.append(tag)
        elif not is_readable:
            raise PlantwatchError(
                f"tags: '{tag.place}' cannot be read from {server} ({_status(data)}). "
                "`plantwatch tags` lists the variables that can."
            )
        elif not isinstance(value, int | float | str | None):
            raise PlantwatchError(f"tags: '{tag.place}' is not one number, boolean or text.")
        elif tag.name:
            usable.append(tag)
        else:
            (name,) = await read(client, [tag], ua.AttributeIds.BrowseName)
            usable.append(replace(tag, name=(name.Value and name.Value.Value.Name) or tag.place))
    return usable


def _status(data: ua.DataValue) -> str:
    return status_name(data.StatusCode.value) if data.StatusCode else "Good"


def batches(items: Sequence[_Item], size: int = BATCH) -> Iterator[Sequence[_Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


async def _browse(client: Client, wanted: list[str], are_paths: bool = False) -> dict[str, ua.NodeId]:
    """The variables below Objects by their paths. It opens only the folders that may hold something `wanted`."""
    stems = {each.partition("*")[0].rpartition("/")[0] + "/" for each in wanted}
    on_the_way = {stem[: end + 1] for stem in stems for end, letter in enumerate(stem) if letter == "/"}
    exact, is_anywhere = set(wanted), "/" in stems and not are_paths
    open_ended = tuple(each.partition("*")[0] for each in wanted if "*" in each)
    objects = ua.NodeId(ua.ObjectIds.ObjectsFolder)
    level, seen, variables = [("", objects)] if wanted else [], {objects}, dict[str, ua.NodeId]()
    while level:
        below = []
        for batch in batches(level, BROWSE_BATCH):
            children = await _children(client, [node for _, node in batch])
            for (parent, _), references in zip(batch, children, strict=True):
                for reference in filter(_is_of_the_plant, references):
                    node = ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)
                    path = f"{parent}{reference.BrowseName.Name}"
                    if node in seen and path not in exact and f"{path}/" not in on_the_way:
                        continue  # a second path to a node counts only if it is asked for
                    seen.add(node)
                    if reference.NodeClass == ua.NodeClass.Variable:
                        variables.setdefault(path, node)
                    folder = f"{path}/"
                    if is_anywhere or folder in on_the_way or folder.startswith(open_ended):
                        below.append((folder, node))
            if len(seen) > MAX_NODES:
                raise PlantwatchError(
                    f"The server has over {MAX_NODES:,} nodes. Set `tags` to paths such as Line1/*."
                )
        level = below
    return variables


def _is_of_the_plant(reference: ua.ReferenceDescription) -> bool:
    """Not the server's own nodes, which are in namespace 0 or begin with _, nor properties such as a range."""
    return (
        reference.NodeId.NamespaceIndex != 0
        and not getattr(reference.NodeId, "ServerIndex", 0)
        and not (reference.BrowseName.Name or "_").startswith("_")
        and reference.NodeClass in (ua.NodeClass.Object, ua.NodeClass.Variable)
        and reference.ReferenceTypeId != ua.NodeId(ua.ObjectIds.HasProperty)
        and reference.ReferenceTypeId != ua.NodeId(ua.ObjectIds.HasHistoricalConfiguration)
    )


async def _children(client: Client, nodes: list[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
    hierarchical = ua.NodeId(ua.ObjectIds.HierarchicalReferences)
    parameters = ua.BrowseParameters()
    parameters.View.Timestamp = ua.get_win_epoch()
    parameters.NodesToBrowse = [
        ua.BrowseDescription(
            node,
            ua.BrowseDirection.Forward,
            hierarchical,
            True,
            ResultMask=ua.BrowseResultMask.All,
        )
        for node in nodes
    ]
    children: list[list[ua.ReferenceDescription] | None] = []
    for result in await client.uaclient.browse(parameters):
        if result.StatusCode.value == ua.StatusCodes.BadNoContinuationPoints and len(nodes) > 1:
            children.append(None)
            continue
        references = list(result.References or [])
        while result.ContinuationPoint:
            (result,) = await client.uaclient.browse_next(
                ua.BrowseNextParameters(False, [result.ContinuationPoint])
            )
            result.StatusCode.check()
            references += result.References or []
        children.append(references)
    return [
        (await _children(client, [node]))[0] if found is None else found
        for node, found in zip(nodes, children, strict=True)
    ]
