import assert from "node:assert/strict";
import { test } from "node:test";
import { exactText, SteadyDigits } from "../controls/display/numbers.ts";
import { parseMessage, type Value } from "../controls/platform/messages.ts";

function shown(...values: Value[]): string {
  const digits = new SteadyDigits();
  return values.map((value) => digits.text(value)).join(" ");
}

test("the decimal point stays put", () => {
  assert.equal(shown(77.5146, 77.5, 78), "77.515 77.500 78.000");
  assert.equal(shown(100.0123, 99.98765, 100.2), "100.01 99.99 100.20");
  assert.equal(shown(0.512345, 0.00004, -0.00001), "0.5123 0.0000 0.0000");
});

test("no digits are invented", () => {
  assert.equal(shown(23.4, 23, 0.1 * 3), "23.4 23.0 0.3");
  assert.equal(shown(1450, 7, 123456789), "1450 7 123456789");
});

test("a spike does not hide the values after it", () => {
  assert.equal(shown(0.5123, 1e6, 0.4321), "0.5123 1000000 0.4321");
});

test("very small and very large values stay readable", () => {
  assert.equal(shown(2.347e-6, 3.4e38), "2.35e-6 3.4000e+38");
});

test("what is not a number is shown as it is", () => {
  assert.equal(shown(null, true, false, "0101"), "— On Off 0101");
  assert.equal(exactText(1234.56789), "1234.56789");
});

test("a 64-bit integer keeps every digit", () => {
  const values = parseMessage<{ value: Value }[]>('[{"value":18446744073709551615},{"value":1.5}]');
  assert.equal(shown(...values.map(({ value }) => value)), "18446744073709551615 1.5");
});
