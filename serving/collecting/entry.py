"""Turns a delivery into a batch that can be stored: within the limit on sensors, and in UTC if the zone is known."""

from collections import defaultdict
from dataclasses import replace

from plantwatch.sources import limits
from plantwatch.sources.live.base import Delivery, Reading
from plantwatch.store.readings.batch import Batch, Form, Sensors
from plantwatch.store.readings.plant_time import PlantTime


def batch_of(delivery: Delivery, sensors: Sensors, time: PlantTime, reached: int | None) -> Batch:
    """What is left out is added to `delivery.skipped`. `reached` is the latest time before it, if that counts."""
    form = Form(
        "changes" if delivery.on_change else "wide" if delivery.is_wide else "tall", delivery.is_zoned
    )
    if delivery.rows is not None:
        return sensors.batch_of_rows(delivery.rows, form)
    readings = _within_limit(delivery, sensors)
    batch = sensors.batch(readings, form)
    delivery.skipped += ["A reading was skipped: its name is empty or 'time'."] * (len(readings) - len(batch))
    if len(batch) and time.is_zone_set and not form.is_zoned:
        return replace(batch, times=time.utc(batch.times, reached), form=form._replace(is_zoned=True))
    return batch


def _within_limit(delivery: Delivery, sensors: Sensors) -> list[Reading]:
    """With more sensors than the limit, no later run could read the plant's data. New names of one time go together."""
    if len(sensors.names) + len(delivery.readings) <= limits.SENSORS:
        return delivery.readings
    unknown: dict[int, set[str]] = defaultdict(set)
    for reading in delivery.readings:
        if reading.sensor not in sensors:
            unknown[reading.time].add(reading.sensor)
    taken: set[str] = set()
    for names in unknown.values():
        if len(sensors.names) + len(taken) + len(names - taken) <= limits.SENSORS:
            taken |= names
        else:
            delivery.skipped.append(
                f"Readings of {len(names - taken):,} new sensors were skipped, since a plant may have at most "
                f"{limits.SENSORS:,}. Choose some with `tags` or `query`."
            )
    return [each for each in delivery.readings if each.sensor in sensors or each.sensor in taken]
