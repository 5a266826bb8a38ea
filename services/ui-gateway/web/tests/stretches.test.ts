import assert from "node:assert/strict";
import { test } from "node:test";
import type { Sample, Value } from "../controls/platform/messages.ts";
import {
  combined,
  gaps,
  Heard,
  joined,
  level,
  type Stretch,
  storedStretches,
} from "../controls/trend/stretches.ts";

const WHOLE = { from: 0, to: 100 };

function sample(time: number, value: Value, reason: string | null = null): Sample {
  const quality = reason ? "bad" : "good";
  return { time: new Date(time).toISOString(), value, unit: "bar", quality, reason, limit: null };
}

function outline(stretches: Stretch[]): string[] {
  return stretches.map((each) => `${each.from}-${each.to} ${each.reason ?? each.value}`);
}

test("a stored value holds until the next, and no further than history was asked", () => {
  const stored = storedStretches([sample(-50, 1), sample(20, 2)], 60);
  const known = combined(stored, [], WHOLE);
  assert.deepEqual(outline(known), ["0-20 1", "20-60 2"]);
  assert.deepEqual(gaps(known, WHOLE), [{ from: 60, to: 100 }]);
});

test("a bad stretch has no level, though it keeps the last value", () => {
  const samples = [sample(0, 5), sample(10, 5, "stale"), sample(20, true), sample(30, "text")];
  assert.deepEqual(storedStretches(samples, 40).map(level), [5, undefined, 1, undefined]);
});

test("a live value is known only as far as the last frame", () => {
  const heard = new Heard();
  heard.hear(sample(10, 1), 11);
  heard.hear(sample(20, 1), 21);
  heard.confirm(30);
  heard.lose();
  heard.confirm(50);
  assert.deepEqual(outline(heard.stretches), ["10-30 1"]);
});

test("the same value on both sides of a lost connection does not bridge it", () => {
  const heard = new Heard();
  heard.hear(sample(10, 1), 30);
  heard.lose();
  heard.hear(sample(70, 1), 100);
  const known = combined([], heard.stretches, WHOLE);
  assert.deepEqual(outline(joined(known, "value")), ["10-30 1", "70-100 1"]);

  const stored = storedStretches([sample(0, 1), sample(40, null, "no_reply"), sample(50, 1)], 75);
  assert.deepEqual(outline(joined(combined(stored, heard.stretches, WHOLE), "value")), [
    "0-40 1",
    "40-50 no_reply",
    "50-100 1",
  ]);
});

test("a failure begins at its source time, and an expiry when it is heard", () => {
  const heard = new Heard();
  heard.hear(sample(10, 1), 25);
  heard.hear(sample(20, null, "no_reply"), 26);
  heard.hear(sample(30, 2), 31);
  heard.hear(sample(30, 2, "stale"), 60);
  assert.deepEqual(outline(heard.stretches), [
    "10-20 1",
    "20-30 no_reply",
    "30-60 2",
    "60-60 stale",
  ]);
});

test("a source clock that is wrong cannot put stretches out of order", () => {
  const heard = new Heard();
  heard.hear(sample(9000, 1), 20);
  heard.hear(sample(5, 2), 30);
  heard.hear(sample(9000, 3), 40);
  assert.deepEqual(outline(heard.stretches), ["20-20 1", "20-40 2", "40-40 3"]);
});

test("a clock that lags a little does not move a live value over stored ones", () => {
  const heard = new Heard();
  heard.hear(sample(50, 1), 10);
  heard.confirm(100);
  const stored = storedStretches([sample(0, 1), sample(30, 9), sample(40, 1)], 100);
  assert.deepEqual(outline(joined(combined(stored, heard.stretches, WHOLE), "value")), [
    "0-30 1",
    "30-40 9",
    "40-100 1",
  ]);
});

test("samples that were delayed in an outage replace what was heard as stale", () => {
  const heard = new Heard();
  heard.hear(sample(0, 1, "stale"), 10);
  heard.hear(sample(50, 3), 100);
  heard.forget(60);
  const stored = storedStretches([sample(0, 1), sample(25, 2), sample(50, 3)], 80);
  assert.deepEqual(outline(joined(combined(stored, heard.stretches, WHOLE), "value")), [
    "0-25 1",
    "25-50 2",
    "50-100 3",
  ]);
});

test("a change of unit is never joined over", () => {
  const stored = storedStretches([sample(0, 1), { ...sample(10, 1), unit: "kPa" }], 20);
  assert.equal(joined(stored, "status").length, 2);
});
