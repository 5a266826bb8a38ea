import type { Value } from "../platform/messages.ts";

const SIGNIFICANT = 5;
const MOST_DECIMALS = 4;
const TINY = 0.01;
const HUGE = 1e12;

/** A value with every digit that the device sent. */
export function exactText(value: Value): string {
  if (value === null) return "—";
  if (typeof value === "boolean") return value ? "On" : "Off";
  // Scaling leaves binary dust: 3 × 0.1 is 0.30000000000000004.
  const dusty = typeof value === "number" && !Number.isInteger(value);
  return String(dusty ? Number(value.toPrecision(15)) : value);
}

/** Shows the successive values of one point so that the decimal point stays where it is. */
export class SteadyDigits {
  /** The most decimals that the point has been seen to have. */
  #resolution = 0;
  #decimals = MOST_DECIMALS;
  #peak = 0;

  text(value: Value): string {
    if (typeof value !== "number") return exactText(value);
    const size = Math.abs(value);
    this.#peak = Math.max(this.#peak, size);
    if (size >= HUGE) return Number.isSafeInteger(value) ? String(value) : value.toExponential(4);
    // A vacuum gauge lives down here. A flow that only passes through zero does not.
    if (size > 0 && this.#peak < TINY && decimalsOf(value) > MOST_DECIMALS) {
      return value.toExponential(2);
    }

    this.#resolution = Math.max(this.#resolution, decimalsOf(value));
    const whole = size < 1 ? 1 : Math.floor(Math.log10(size)) + 1;
    const fitting = Math.max(0, SIGNIFICANT - whole);
    // One decade of slack, for a value that hovers around 10 or 100.
    if (fitting < this.#decimals || fitting > this.#decimals + 1) this.#decimals = fitting;
    const text = value.toFixed(Math.min(this.#decimals, this.#resolution));
    return Number(text) === 0 ? text.replace("-", "") : text;
  }
}

export function withUnit(text: string, unit: string): string {
  return unit ? `${text} ${unit}` : text;
}

function decimalsOf(value: number): number {
  const [digits = "", exponent] = Number(value.toPrecision(15)).toExponential().split("e");
  return Math.max(0, (digits.split(".")[1]?.length ?? 0) - Number(exponent));
}
