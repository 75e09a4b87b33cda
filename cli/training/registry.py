"""Review and manage the versions of the plant's model.

example:
  plantwatch registry list
  plantwatch registry why champion
  plantwatch registry rollback --note "chatters at night"
"""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.models.core.files import replacing
from plantwatch.models.detectors import BASELINES
from plantwatch.project.paths import Project

if TYPE_CHECKING:
    from plantwatch.registry.aliases import Move
    from plantwatch.registry.connection import Registry
    from plantwatch.registry.records import Version


def add_arguments(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    parsers = {}
    for name, action in (
        ("list", _list),
        ("why", _why),
        ("approve", _approve),
        ("reject", _reject),
        ("rollback", _rollback),
        ("history", _history),
        ("inputs", _inputs),
        ("prune", _prune),
        ("identity", _identity),
    ):
        parsers[name] = actions.add_parser(name, help=action.__doc__, description=action.__doc__)
        parsers[name].set_defaults(action=action)
    for name in ("list", "history"):
        parsers[name].add_argument("--json", action="store_true", help="print JSON")
    for name in ("why", "approve", "inputs"):
        parsers[name].add_argument("version", metavar="VERSION", help="a number, an alias or a detector")
    for name in ("approve", "reject", "rollback"):
        parsers[name].add_argument("--note", default="", metavar="TEXT", help="why, for the history")
    parsers["reject"].add_argument(
        "version",
        nargs="?",
        default="challenger",
        metavar="VERSION",
        help="the challenger's number, to be sure",
    )
    parsers["inputs"].add_argument("folder", type=Path, metavar="DIR", help="a new folder for them")
    change = parsers["identity"].add_mutually_exclusive_group().add_argument
    change("--new", action="store_true", help="make this copied folder a plant of its own")
    change("--adopt", action="store_true", help="this is the plant that owns the model on the server")


def run(arguments: Namespace) -> None:
    from plantwatch.project.settings import load_settings
    from plantwatch.registry.connection import Registry

    project = Project.here()
    arguments.action(Registry(project.root, load_settings(project).registry.name), arguments)


def _list(registry: "Registry", arguments: Namespace) -> None:
    """show every version, with its aliases and test metrics"""
    from plantwatch.registry.versions import versions

    rows = [_row(version) for version in versions(registry)]
    if arguments.json:
        print(json.dumps(rows, indent=2))
        return
    if not rows:
        print("The registry is empty. Run `dvc repro` to train and register monitors.")
        return
    cells = [["version", "detector", "aliases", "gate", "F1", "false alarms", "evidence", "registered (UTC)"]]
    for row in rows:
        gate = "baseline" if row["baseline"] else f"passed ({row['proof']})" if row["passed"] else "refused"
        metrics = [f"{row['f1']:.2f}", f"{row['fpr']:.1%}"] if row["f1"] is not None else ["", ""]
        registered = row["created"][:16].replace("T", " ") + (" (pruned)" if row["pruned"] else "")
        cells.append(
            [
                str(row["version"]),
                row["detector"],
                ", ".join(row["aliases"]),
                gate,
                *metrics,
                row["evidence"],
                registered,
            ]
        )
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def _row(version: "Version") -> dict[str, Any]:
    return {
        "version": version.number,
        "detector": version.detector,
        "aliases": list(version.aliases),
        "baseline": version.detector in BASELINES,
        **{tag: version.fact(tag) for tag in ("passed", "f1", "fpr", "spans")},
        "evidence": version.tags.get("evidence", ""),
        "proof": version.proof,
        "reasons": version.reasons,
        "created": version.created.isoformat(timespec="seconds"),
        "pruned": "pruned" in version.tags,
    }


def _why(registry: "Registry", arguments: Namespace) -> None:
    """explain the gate's decision on a version"""
    from plantwatch.registry.aliases import moves_of
    from plantwatch.registry.versions import find

    version = find(registry, arguments.version)
    holds = f" It is {' and '.join(version.aliases)}." if version.aliases else ""
    decision = f"passed the gate ({version.proof})" if version.fact("passed") else "did not pass the gate"
    print(f"{version} {'is a baseline' if version.detector in BASELINES else decision}.{holds}\n")
    for reason in version.reasons:
        print(f"- {reason}")
    print()
    for name, span in (version.fact("spans") or {}).items():
        print(f"  {name:<12}{span['start']} to {span['end']}, {counted(span['incidents'], 'incident')}")
    if "report" in version.tags and "pruned" not in version.tags:
        print(f"\nIts report is among the files of version {version.tags['report']} in MLflow.")
    if moves := moves_of(version):
        print("", *map(_sentence, moves), sep="\n")


def _approve(registry: "Registry", arguments: Namespace) -> None:
    """make a version the champion"""
    from plantwatch.registry.approvals import approve, current_user
    from plantwatch.registry.versions import find
    from plantwatch.serving.notify.announcements import announce_champion

    version = find(registry, arguments.version)
    approve(registry, version.number, current_user(), arguments.note)
    overruled = "" if version.fact("passed") else " It did not pass the gate, and the history says so."
    print(f"{version} is the champion.{overruled}")
    announce_champion(Project(registry.root), version, arguments.note)


def _reject(registry: "Registry", arguments: Namespace) -> None:
    """turn down the version that waits for approval"""
    from plantwatch.registry.approvals import current_user, reject
    from plantwatch.registry.versions import find

    version = find(registry, arguments.version)
    reject(registry, version.number, current_user(), arguments.note)
    print(f"{version} is rejected. The gate will not put it forward again.")


def _rollback(registry: "Registry", arguments: Namespace) -> None:
    """put the previous champion back, until someone approves a successor"""
    from plantwatch.registry.approvals import current_user, roll_back
    from plantwatch.serving.notify.announcements import announce_champion

    version = roll_back(registry, current_user(), arguments.note)
    print(f"{version} is the champion again. No other replaces it without `registry approve`.")
    announce_champion(Project(registry.root), version, arguments.note, is_rollback=True)


def _history(registry: "Registry", arguments: Namespace) -> None:
    """show who moved which alias, when and why"""
    from plantwatch.registry.aliases import history

    moves = history(registry)
    if arguments.json:
        print(json.dumps([asdict(move) for move in moves], indent=2))
    else:
        print("\n".join(map(_sentence, moves)) or "No alias has moved yet.")


def _sentence(move: "Move") -> str:
    change = f"took {move.alias} from version {move.before}"
    if move.version is not None:
        change = f"made version {move.version} {move.alias}" + (
            f", after {move.before}" if move.before else ""
        )
    return f"{move.time[:19].replace('T', ' ')} UTC  {move.who} {change}. {move.why}"


def _inputs(registry: "Registry", arguments: Namespace) -> None:
    """restore the raw data and settings that a version was made from"""
    from plantwatch.project.promotion.lineage import restore_raw_data
    from plantwatch.registry.versions import download_lineage, find

    version = find(registry, arguments.version)
    if arguments.folder.exists():
        raise PlantwatchError(f"{arguments.folder} exists. Name a new folder.")
    with replacing(arguments.folder) as folder:
        download_lineage(registry, version, folder)
        files = restore_raw_data(Project(registry.root), folder)
    print(f"The settings and {counted(files, 'raw file')} of {version} are in {arguments.folder}.")


def _prune(registry: "Registry", arguments: Namespace) -> None:
    """free the files of old versions that never were champion"""
    from plantwatch.project.settings import load_settings
    from plantwatch.registry.pruning import prune_old_versions

    project = Project(registry.root)
    pruned = prune_old_versions(registry, load_settings(project).registry.keep, project.reports / "gate.json")
    print(
        f"Freed the files of {counted(len(pruned), 'version')}. The gate's decisions and the raw data are kept."
    )


def _identity(registry: "Registry", arguments: Namespace) -> None:
    """show or change the identity that tells this project from others of its name"""
    from plantwatch.registry.identity import adopt, identity_of, name_deployment, new_identity

    if arguments.new:
        print(f"This project is now {new_identity(registry.root)}. Commit plant.id, and check registry.name.")
    elif arguments.adopt:
        print(f"This project is {adopt(registry)}, and owns the model '{registry.name}'. Commit plant.id.")
    else:
        print(identity_of(registry.root))
        return
    name_deployment(registry.root, registry.name)
