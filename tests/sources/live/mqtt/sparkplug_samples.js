// Writes sparkplug_samples.json with Eclipse Tahu's encoder, so that the tests do not rest on our own:
//   npm install --no-save sparkplug-payload@1.0.3 && node sparkplug_samples.js > sparkplug_samples.json
const encoder = require("sparkplug-payload").get("spBv1.0");

const START = Date.UTC(2025, 0, 1);
const metric = (name, type, value, more) => ({ name, type, value, ...more });
const byAlias = (alias, type, value, more) => ({ alias, type, value, ...more });
const quality = (value) => ({ properties: { Quality: { type: "Int32", value } } });
const payload = (second, seq, ...metrics) => ({ timestamp: START + 1000 * second, seq, metrics });

const samples = {
  birth: payload(
    0,
    0,
    metric("bdSeq", "UInt64", 3),
    metric("Node Control/Rebirth", "Boolean", false),
    metric("flow", "Float", 0.1, { alias: 1, timestamp: Date.UTC(2020, 0, 1) }),
    metric("offset", "Int16", 4, { alias: 2 }),
  ),
  device_birth: payload(0, 1, metric("running", "Boolean", true, { alias: 3 })),
  data: payload(10, 2, byAlias(1, "Float", 2.5), byAlias(2, "Int16", -5)),
  device_data: payload(20, 3, byAlias(3, "Boolean", false)),
  after_a_gap: payload(60, 6, byAlias(1, "Float", 3.5)),
  last_number: payload(70, 255, byAlias(1, "Float", 4.5)),
  first_number: payload(80, 0, byAlias(1, "Float", 5.5)),
  device_death: payload(30, 2),
  death: { timestamp: START, metrics: [metric("bdSeq", "UInt64", 3)] },
  earlier_death: { timestamp: START, metrics: [metric("bdSeq", "UInt64", 2)] },
  types: payload(
    0,
    0,
    metric("Int8", "Int8", -128),
    metric("Int16", "Int16", -5),
    metric("Int32", "Int32", -2147483648),
    metric("Int64", "Int64", -5000000000),
    metric("UInt8", "UInt8", 255),
    metric("UInt16", "UInt16", 65535),
    metric("UInt32", "UInt32", 4294967295),
    metric("UInt64", "UInt64", 5000000000),
    metric("Float", "Float", -0.3),
    metric("Double", "Double", 1 / 3),
    metric("Boolean", "Boolean", true),
    metric("String", "String", "OPEN"),
    metric("DateTime", "DateTime", START),
    metric("DataSet", "DataSet", { numOfColumns: 1, types: ["Int32"], columns: ["a"], rows: [[1]] }),
    metric("definition", "Template", { isDefinition: true, metrics: [metric("speed", "Double", 0)] }),
    metric("pump", "Template", { templateRef: "definition", metrics: [metric("speed", "Double", 1450)] }),
  ),
  qualities: payload(
    0,
    0,
    metric("good", "Double", 1, quality(192)),
    metric("bad", "Double", 2, quality(0)),
    metric("stale", "Double", 3, quality(500)),
    metric("null", "Double", null, { isNull: true }),
  ),
  historical: payload(90, 1, byAlias(1, "Float", 1.5, { timestamp: START + 5000, isHistorical: true })),
};

const hex = ([name, sample]) => [name, Buffer.from(encoder.encodePayload(sample)).toString("hex")];
console.log(JSON.stringify(Object.fromEntries(Object.entries(samples).map(hex)), null, 1));
