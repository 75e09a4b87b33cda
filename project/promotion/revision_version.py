"""The registry's side of a revision: registers the revised champion, and puts it in service."""

from plantwatch.models.evaluation.gate_rules import Decision, GateSettings
from plantwatch.project.paths import Project
from plantwatch.project.promotion.revision import Revision
from plantwatch.registry import aliases
from plantwatch.registry.connection import Registry
from plantwatch.registry.decisions import REJECTED
from plantwatch.registry.records import Version
from plantwatch.registry.register import Submission, register
from plantwatch.registry.versions import with_fingerprint

INHERITED = ("data_hash", "learnt_until", "params_hash", "code_hash", "weights_hash", "plantwatch")


def promote_revision(
    project: Project,
    registry: Registry,
    champion: Version,
    revision: Revision,
    settings: GateSettings,
    has_challenger: bool,
) -> str:
    """Make the revision champion, or challenger where any new champion needs approval. Returns a sentence on that.

    If the run `has_challenger`, that one has the verdicts too, and the revision does not take its place.
    """
    known = with_fingerprint(registry, revision.hashes["fingerprint"])
    if known and REJECTED in known.tags:
        return f"The champion is not revised by the verdicts, since {known} was rejected."
    must_wait = settings.approval == "manual" or aliases.is_held(registry)
    if must_wait and has_challenger:
        return ""
    version, proof = _registered(project, registry, champion, revision, known), aliases.chosen_with(champion)
    evidence = aliases.chosen_on(champion) if proof else None
    if must_wait:
        aliases.move(registry, {"challenger": version}, aliases.GATE, revision.reason, evidence, proof)
        return f"{version} waits for `plantwatch registry approve {version.number}`. {revision.reason}"
    aliases.set_champion(registry, version, aliases.GATE, revision.reason, evidence, proof)
    return f"{version} takes the place of version {champion.number}. {revision.reason}"


def _registered(
    project: Project, registry: Registry, champion: Version, revision: Revision, known: Version | None
) -> Version:
    """It inherits the champion's metrics and the gate's decision, which hold for its weights and thresholds."""
    lineage = {tag: champion.tags[tag] for tag in INHERITED if tag in champion.tags}
    reasons = [revision.reason, *(each for each in champion.reasons if "revised by people" not in each)]
    submission = Submission(
        detector=champion.detector,
        monitor=revision.monitor,
        decision=Decision(bool(champion.fact("passed")), reasons, proof=champion.proof),
        evidence=champion.tags.get("evidence", "labelled"),
        metrics=registry.client.get_run(champion.run).data.metrics,
        spans=champion.fact("spans"),
        lineage=lineage | revision.hashes | {"revision_of": str(champion.number)},
        files=[project.params, project.verdicts],
    )
    return register(registry, submission, [known] if known else [])[0]
