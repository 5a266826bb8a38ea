/** The shapes that ui-gateway sends. Times are RFC 3339. */

/** A bigint only where a 64-bit integer would lose digits as a number. */
export type Value = number | bigint | boolean | string | null;
export type Quality = "good" | "uncertain" | "bad";

export interface Sample {
  time: string;
  value: Value;
  unit: string;
  quality: Quality;
  reason: string | null;
  limit: "low" | "high" | "constant" | null;
}

export interface Reading extends Sample {
  name: string;
}

export type Health =
  "ok" | "maintenance" | "out_of_spec" | "function_check" | "failure" | "unreachable" | "unknown";

export interface Point {
  name: string;
  parameter: string;
  unit: string;
  kind: "number" | "integer" | "boolean" | "text";
  class: "dynamic" | "config";
}

export interface Device {
  site: string;
  tag: string;
  health: Health;
  rtu: string;
  channel: string;
  gateway: string | null;
  protocol: string;
  model: string;
  link: "unknown" | "never_heard" | "answering" | "unreachable";
  heard: string | null;
  status_byte: number | null;
  findings: string[];
  /** Its status is remembered from earlier, and not confirmed since. */
  old: boolean;
  hart: {
    manufacturer_id: number;
    device_type: number;
    device_id: number;
    hart_revision: number;
    device_revision: number;
  } | null;
  points: Point[];
}

export interface Rtu {
  site: string;
  name: string;
  answering: boolean;
  heard: string | null;
  problem: string | null;
  channels: { name: string; url: string; problem: string | null }[];
}

export interface DeviceEvent {
  time: string;
  text: string;
  previous_health: Health | null;
  status: { health: Health } | null;
}

export interface List<Item> {
  items: Item[];
  next: string | null;
}

export interface History extends List<Sample> {
  name: string;
  unit: string;
  before: Sample | null;
}

export type Frame =
  | { type: "readings"; items: Reading[] }
  | { type: "error"; name: string | null; status: number; detail: string }
  | { type: "heartbeat" };

const LONG_VALUE = /"value":\s*-?\d{16,}\s*[,}]/;

/** `JSON.parse` that keeps every digit of a 64-bit counter or serial number. */
export function parseMessage<Message>(text: string): Message {
  if (!LONG_VALUE.test(text)) return JSON.parse(text);
  return JSON.parse(text, (key, value, context?: { source?: string }) => {
    const source = context?.source ?? "";
    const rounded = key === "value" && /^-?\d+$/.test(source) && !Number.isSafeInteger(value);
    return rounded ? BigInt(source) : value;
  });
}
