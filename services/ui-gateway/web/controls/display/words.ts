import type { Device, Health, Point, Sample } from "../platform/messages.ts";

/** Worst first. */
export const HEALTH_WORDS: Record<Health, string> = {
  unreachable: "Unreachable",
  failure: "Failure",
  function_check: "Function check",
  out_of_spec: "Out of specification",
  maintenance: "Maintenance required",
  unknown: "Unknown",
  ok: "OK",
};

const REASONS = new Map([
  ["stale", "not refreshed in time"],
  ["not_read", "not read yet"],
  ["no_connection", "no connection to the channel"],
  ["no_reply", "the device does not reply"],
  ["refused", "the device refused the request"],
  ["garbled", "the reply was garbled"],
  ["no_value", "the device sent no value"],
  ["device_failure", "the device reports a failure"],
  ["poor_accuracy", "poor accuracy"],
  ["fixed", "simulated or held by hand"],
  ["out_of_limits", "outside its limits"],
  ["driver_fault", "a fault in the driver"],
]);

const LIMITS = { low: "at its low limit", high: "at its high limit", constant: "held constant" };

const HART_PARAMETERS = new Map([
  ["pv", "PV"],
  ["sv", "SV"],
  ["tv", "TV"],
  ["qv", "QV"],
  ["loop_current", "Loop current"],
  ["tag", "Tag"],
  ["long_tag", "Long tag"],
  ["descriptor", "Descriptor"],
  ["message", "Message"],
  ["upper_range", "Upper range"],
  ["lower_range", "Lower range"],
  ["damping", "Damping"],
  ["date", "Date"],
  ["range_unit", "Range unit"],
  ["transfer_function", "Transfer function"],
  ["alarm_direction", "Alarm direction"],
  ["write_protect", "Write protection"],
]);

const PROTOCOLS = new Map([
  ["hart", "HART"],
  ["modbus", "Modbus"],
  ["opcua", "OPC UA"],
  ["none", "No digital link"],
]);

export type Status = Pick<Sample, "quality" | "reason" | "limit">;
export type Standing = Status["quality"] | "stale";

export const STANDING_WORDS: Record<Standing, string> = {
  good: "Good",
  uncertain: "Uncertain",
  bad: "Bad",
  stale: "Stale",
};

/** Quality, with stale set apart: it points at the link, where bad points at the device. */
export function standing({ quality, reason }: Status): Standing {
  return reason === "stale" ? "stale" : quality;
}

/** Empty for a plain good value. A reason from a newer platform is shown as it comes. */
export function reasonText({ reason, limit }: Status): string {
  const why = reason && (REASONS.get(reason) ?? reason.replaceAll("_", " "));
  return [why, limit && LIMITS[limit]].filter(Boolean).join(", ");
}

export function pointLabel(device: Device, point: Point): string {
  return (device.protocol === "hart" && HART_PARAMETERS.get(point.parameter)) || point.parameter;
}

export function protocolText(protocol: string): string {
  return PROTOCOLS.get(protocol) ?? protocol;
}

/** The platform's messages are written to follow a prefix, so they may lack capital and stop. */
export function sentence(text: string): string {
  const capital = text.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
  return /[.?!]$/.test(capital) ? capital : `${capital}.`;
}
