"""A plant's status, as a few lines for a person."""

from datetime import timedelta

from plantwatch.models.core.errors import counted
from plantwatch.serving.status.plant import AliasHolder, Disk, Status, size_in_words
from plantwatch.serving.status.retraining import ago


def status_text(status: Status) -> str:
    alarms = f", {counted(status.open_alarms, 'open alarm')}" if status.open_alarms else ""
    rows = {
        "Champion": _model(status.champion, status),
        "Awaits approval": _model(status.awaiting_approval, status),
        "Watching": status.watching + alarms,
        "Last reading": _reading(status),
        "Last retraining": _last_run(status),
        "Next retraining": _next_run(status),
        "Disk": _disk(status.disk) if status.disk else "unknown",
    }
    problems = sum(finding.is_problem for finding in status.findings)
    how = f"has {counted(problems, 'problem')}" if problems else "is healthy"
    head = f"The monitoring of {status.plant} {how}."
    if status.watching == "alarm":
        head += " The plant is in alarm."
    findings = [
        f"{'Problem' if finding.is_problem else 'Warning'}: {finding.message}"
        for finding in sorted(status.findings, key=lambda finding: not finding.is_problem)
    ]
    table = "\n".join(f"  {name:<17}{value}" for name, value in rows.items())
    return "\n\n".join(filter(None, [head, table, "\n".join(findings)]))


def _model(model: AliasHolder | None, status: Status) -> str:
    if model is None:
        return "unknown" if any(each.code == "registry-unreadable" for each in status.findings) else "none"
    rows = f", trained on rows up to {model.trained_until}" if model.trained_until else ""
    return f"{model.detector} (version {model.version}), registered {ago(model.registered, status.checked)}{rows}"


def _reading(status: Status) -> str:
    reading = status.last_reading
    if reading is None:
        return "none"
    if reading.age_seconds is None:
        return f"{reading.time}, from {reading.source}"
    arrived = ago(status.checked - timedelta(seconds=reading.age_seconds), status.checked)
    return f"{reading.time}, from {reading.source}; arrived {arrived}"


def _last_run(status: Status) -> str:
    state, at = status.retraining, status.checked
    last, success = state.last, state.last_success
    if state.running_since:
        return f"running since {ago(state.running_since, at)}"
    if last is None or (success and success > (last.ended or last.started)):
        return f"{ago(success, at)}, by `dvc repro`" if success else "none"
    text = f"{ago(last.ended or last.started, at)}, {last.outcome}"
    if last.outcome == "completed":
        return f"{text}. {last.message.partition('. ')[0].rstrip('.')}."
    why = f" {last.message}" if last.outcome == "skipped" else ""
    return f"{text}.{why}" + (f" The last that finished: {ago(success, at)}." if success else "")


def _next_run(status: Status) -> str:
    schedule, due = status.retraining.schedule, status.retraining.next
    if schedule is None:
        return "not scheduled"
    when = ago(due, status.checked) if due else "unknown" if schedule.state == "running" else "none"
    return f"{when}, by '{schedule.cron}' ({schedule.time_zone})"


def _disk(disk: Disk) -> str:
    parts = ", ".join(f"{name} {size_in_words(size)}" for name, size in disk.parts.items() if size >= 50_000)
    return f"{size_in_words(disk.used)} used, {size_in_words(disk.free)} free ({parts})"
