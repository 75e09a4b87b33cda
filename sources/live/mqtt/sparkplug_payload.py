"""Decodes the bytes of a Sparkplug B 3.0 message. The protobuf types are built at run time, without protoc."""

from collections.abc import Iterator
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from plantwatch.sources.live.base import MAX_TEXT, Value, as_value
from plantwatch.sources.live.mqtt.plain import MalformedError

GOOD = 192
SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
UNSIGNED_BITS = {5: 8, 6: 16, 7: 32, 8: 64}
READING_TYPES = {*range(13), 14}  # 13 is a date

# Only the fields that are read: name, number and type. [] marks a repeated field. Text is taken as bytes, so that
# one name that is not UTF-8 does not spoil the message.
_FIELDS = {
    "Payload": "timestamp 1 uint64, metrics 2 Metric[], seq 3 uint64",
    "Metric": "name 1 bytes, alias 2 uint64, timestamp 3 uint64, datatype 4 uint32, is_historical 5 bool, "
    "is_null 7 bool, properties 9 PropertySet, int_value 10 uint32, long_value 11 uint64, float_value 12 float, "
    "double_value 13 double, boolean_value 14 bool, string_value 15 bytes, template_value 18 Template",
    "PropertySet": "keys 1 bytes[], values 2 PropertyValue[]",
    "PropertyValue": "int_value 3 uint32, long_value 4 uint64",
    "Template": "metrics 2 Metric[], is_definition 5 bool",
}


def _payload_class() -> Any:
    field_class = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug", syntax="proto2")
    for message_name, fields in _FIELDS.items():
        message = file.message_type.add(name=message_name)
        for name, number, kind in map(str.split, fields.split(",")):
            label = field_class.LABEL_REPEATED if kind.endswith("[]") else field_class.LABEL_OPTIONAL
            field, kind = message.field.add(name=name, number=int(number), label=label), kind.rstrip("[]")
            if kind in _FIELDS:
                field.type, field.type_name = field_class.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = getattr(field_class, f"TYPE_{kind.upper()}")
            if message_name == "Metric" and name.endswith("_value"):
                field.oneof_index = 0
        if message_name == "Metric":
            message.oneof_decl.add(name="value")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


Payload = _payload_class()


def decode(content: bytes) -> Any:
    try:
        return Payload.FromString(content)
    except DecodeError:
        raise MalformedError("it is not a Sparkplug B payload") from None


def name_of(metric: Any) -> str:
    return str(metric.name[:MAX_TEXT].decode(errors="replace"))


def members(name: str, metric: Any) -> Iterator[tuple[str, Any]]:
    """The metric itself, or each member of a template's instance under the name INSTANCE/MEMBER."""
    if not metric.HasField("template_value"):
        yield name, metric
    elif not metric.template_value.is_definition:
        for member in metric.template_value.metrics:
            yield from members(f"{name}/{name_of(member)}", member)


def is_reading(metric: Any, datatype: int) -> bool:
    """Dates, data sets, arrays and files are not readings."""
    return datatype in READING_TYPES and (metric.is_null or metric.WhichOneof("value"))


def value_of(metric: Any, datatype: int) -> Value:
    """The value, or None if it is null or its quality is not good."""
    field = metric.WhichOneof("value")
    if metric.is_null or (metric.HasField("properties") and _quality(metric.properties) != GOOD):
        return None
    value = getattr(metric, field)
    if field == "string_value":
        return str(value[:MAX_TEXT].decode(errors="replace"))
    if field in ("int_value", "long_value") and (bits := (SIGNED_BITS | UNSIGNED_BITS).get(datatype)):
        # Encoders differ in the field that they use, and in how far they extend the sign.
        value &= (1 << bits) - 1
        if datatype in SIGNED_BITS and value >> (bits - 1):
            value -= 1 << bits
    return as_value(value, is_float32=field == "float_value")


def _quality(properties: Any) -> int:
    for key, value in zip(properties.keys, properties.values, strict=False):
        if key == b"Quality":
            return int(value.int_value or value.long_value)
    return GOOD
