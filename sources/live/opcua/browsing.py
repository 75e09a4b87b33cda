"""Walks a server's tree of nodes."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from asyncua import Client, ua

from plantwatch.models.core.errors import PlantwatchError

BATCH = 100  # nodes in one request; PLCs allow few
BROWSE_BATCH = 10  # each may take one of the server's few continuation points
MAX_NODES = 200_000

_Item = TypeVar("_Item")


def batches(items: Sequence[_Item], size: int = BATCH) -> Iterator[Sequence[_Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


async def browse(client: Client, wanted: list[str], are_paths: bool = False) -> dict[str, ua.NodeId]:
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
