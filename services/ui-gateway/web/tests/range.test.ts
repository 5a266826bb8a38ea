import assert from "node:assert/strict";
import { test } from "node:test";
import { parseRange, rangeText, shifted, zoomed } from "../controls/trend/range.ts";

const NOW = 1_000_000;

test("a range survives its address", () => {
  const fixed = { from: "2030-10-27T00:30:00.000Z", to: "2030-10-27T01:30:00.000Z" };
  for (const text of [{ last: "90s" }, { last: "8h" }, { last: "7d" }, fixed]) {
    assert.deepEqual(rangeText(parseRange(text)), text);
  }
});

test("an offset counts, also where its plus became a space", () => {
  const range = parseRange({ from: "2030-10-27T02:30:00+02:00", to: "2030-10-27T02:30:00 01:00" });
  assert.deepEqual(rangeText(range), {
    from: "2030-10-27T00:30:00.000Z",
    to: "2030-10-27T01:30:00.000Z",
  });
});

test("a wrong range is refused with its cause", () => {
  const noon = "2030-01-01T12:00:00Z";
  assert.throws(() => parseRange({ last: "soon" }), /"soon" is not a length of time/);
  assert.throws(() => parseRange({ last: "0s" }), /between 2 seconds and 10 years/);
  assert.throws(() => parseRange({ from: "2030-01-01T11:00:00", to: noon }), /"from".*offset/);
  assert.throws(() => parseRange({ from: noon }), /"to" must be a time/);
  assert.throws(() => parseRange({ from: noon, to: noon }), /end must be after the start/);
});

test("zooming keeps the present or the middle", () => {
  assert.deepEqual(zoomed({ last: 60_000 }, 0.5, NOW), { last: 30_000 });
  assert.deepEqual(zoomed({ from: 0, to: 40_000 }, 0.5, NOW), { from: 10_000, to: 30_000 });
  assert.deepEqual(zoomed({ last: 2000 }, 0.5, NOW), { last: 2000 });
});

test("moving back leaves the present, and moving on follows it again", () => {
  const earlier = shifted({ last: 60_000 }, -0.5, NOW);
  assert.deepEqual(earlier, { from: NOW - 90_000, to: NOW - 30_000 });
  assert.deepEqual(shifted(earlier, 0.5, NOW), { last: 60_000 });
});
