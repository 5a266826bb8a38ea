import { css, html, LitElement, unsafeCSS } from "lit";
import { customElement, property, query, state } from "lit/decorators.js";
import uPlot from "uplot";
import uPlotStyles from "uplot/dist/uPlot.min.css?inline";
import { exactText, withUnit } from "../display/numbers.ts";
import { sharedStyles } from "../display/styles.ts";
import { qualityFlag } from "../display/symbols.ts";
import { recentTimeText } from "../display/times.ts";
import { reasonText, standing } from "../display/words.ts";
import type { Quality } from "../platform/messages.ts";
import { labelWidth, timeLabels, timeSpace, valueLabels, valueRange } from "./axes.ts";
import { drawBands, stepPath } from "./drawing.ts";
import type { Period } from "./range.ts";
import { joined, level, type Stretch } from "./stretches.ts";

const LEAST_DRAG_PX = 6;
const ARROW_STEP_PX = 8;
const DARK = matchMedia("(prefers-color-scheme: dark)");

/** The plot inside `<fl-trend>`. Fires `fl-pick` with a period that was dragged over. */
@customElement("fl-trend-plot")
export class TrendPlot extends LitElement {
  @property({ attribute: false }) period: Period = { from: 0, to: 1 };
  @property({ attribute: false }) stretches: Stretch[] = [];
  @property({ attribute: false }) gaps: Period[] = [];
  @property() label = "";
  @state() private cursorPx = -1;
  @query(".frame") private frame!: HTMLElement;
  @query(".swatch") private swatch!: HTMLElement;

  #plot?: uPlot;
  #drawn?: Stretch[];
  readonly #resizes = new ResizeObserver(() => this.#plot?.setSize(this.#size()));
  readonly #repaint = () => this.#plot?.redraw(true, true);

  override connectedCallback() {
    super.connectedCallback();
    DARK.addEventListener("change", this.#repaint);
    this.requestUpdate();
  }

  override disconnectedCallback() {
    super.disconnectedCallback();
    DARK.removeEventListener("change", this.#repaint);
    this.#resizes.disconnect();
    this.#plot?.destroy();
    this.#plot = this.#drawn = undefined;
  }

  override render() {
    const units = new Set(this.stretches.map((stretch) => stretch.unit).filter(Boolean));
    return html`
      <div class="caption">
        <span class="muted">
          ${[...units].join(", then ")}${units.size > 1 ? " (the unit changed)" : ""}
        </span>
        <span class="readout" aria-live="polite">${this.#readout()}</span>
      </div>
      <div class="frame" role="img" aria-label=${this.label} tabindex="0"
        @keydown=${this.#moveCursor} @blur=${() => this.#plot?.setCursor({ left: -10, top: -10 })}>
        <slot></slot>
      </div>
      <span class="swatch" hidden></span>`;
  }

  override updated() {
    if (!this.isConnected || this.#drawn === this.stretches) return;
    this.#drawn = this.stretches;
    if (!this.#plot) {
      this.#plot = new uPlot(this.#options(), undefined, this.frame);
      this.#resizes.observe(this.frame);
    }
    // The series draw the stretches themselves. uPlot needs only the extent, to scale its axes.
    const levels = this.stretches.map(level).filter((each) => each !== undefined);
    const extent = levels.length > 0 ? [Math.min(...levels), Math.max(...levels)] : [null, null];
    this.#plot.setData([[this.period.from, this.period.to], extent, extent]);
  }

  #readout() {
    if (!this.#plot || this.cursorPx < 0) return html`<span class="hint muted">Drag to zoom</span>`;
    const time = this.#plot.posToVal(this.cursorPx, "x");
    const stretch = this.stretches.findLast(({ from, to }) => from <= time && time <= to);
    const when = html`<span class="muted">${recentTimeText(time)}</span>`;
    if (!stretch) return html`No data ${when}`;
    const value = html`<strong>${withUnit(exactText(stretch.value), stretch.unit)}</strong>`;
    return html`${stretch.quality === "bad" ? "" : value}
    ${stretch.quality === "good" ? "" : qualityFlag(standing(stretch))} ${reasonText(stretch)} ${when}`;
  }

  #moveCursor(event: KeyboardEvent) {
    const step = { ArrowLeft: -ARROW_STEP_PX, ArrowRight: ARROW_STEP_PX }[event.key];
    if (!step || !this.#plot || event.altKey) return;
    event.preventDefault();
    const width = this.#plot.over.clientWidth;
    const left = (this.cursorPx < 0 ? width : this.cursorPx) + step * (event.shiftKey ? 8 : 1);
    this.#plot.setCursor({ left: Math.min(Math.max(left, 1), width - 1), top: 1 });
  }

  #options(): uPlot.Options {
    const axis: uPlot.Axis = {
      font: `12px ${getComputedStyle(this).fontFamily}`,
      stroke: () => this.#colour("muted"),
      grid: { stroke: () => this.#colour("line"), width: 1 },
      ticks: { show: false },
    };
    const series = (quality: Quality, colour: string, dash?: number[]): uPlot.Series => ({
      stroke: () => this.#colour(colour),
      width: 1.5,
      dash,
      points: { show: false },
      paths: (plot) => ({ stroke: stepPath(plot, this.stretches, quality) }),
    });
    const onOff = () => this.stretches.some(({ value }) => typeof value === "boolean");
    return {
      ...this.#size(),
      ms: 1,
      padding: [8, 28, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: LEAST_DRAG_PX } },
      series: [{}, series("good", "text"), series("uncertain", "uncertain", [5, 3])],
      scales: {
        y: {
          range: (_, least, greatest) => {
            if (onOff()) return [-0.15, 1.15];
            return least === null ? [null, null] : valueRange(least, greatest);
          },
        },
      },
      axes: [
        {
          ...axis,
          size: 44,
          space: (_, _axis, from, to) => timeSpace(to - from),
          values: (_, ticks, _axis, _space, step) => timeLabels(ticks, step),
        },
        {
          ...axis,
          size: (_, labels) => labelWidth(labels),
          space: (_, _axis, _least, _greatest, height) => (onOff() ? height / 2 : 40),
          values: (_, ticks, _axis, _space, step) =>
            onOff() ? ticks.map((tick) => exactText(tick === 1)) : valueLabels(ticks, step),
        },
      ],
      hooks: {
        drawAxes: [(plot) => this.#drawBands(plot)],
        setCursor: [(plot) => (this.cursorPx = plot.cursor.left ?? -1)],
        setSelect: [(plot) => this.#pick(plot)],
      },
    };
  }

  #drawBands(plot: uPlot) {
    const runs = joined(this.stretches, "status");
    const having = (quality: Quality) => runs.filter((run) => run.quality === quality);
    drawBands(plot, this.gaps, this.#colour("edge"), { opacity: 0.18 });
    drawBands(plot, having("uncertain"), this.#colour("out-of-spec"), { opacity: 0.2 });
    drawBands(plot, having("bad"), this.#colour("bad"), { opacity: 0.14, hatched: true });
  }

  #pick(plot: uPlot) {
    const { left, width } = plot.select;
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    if (width < LEAST_DRAG_PX) return;
    const detail = { from: plot.posToVal(left, "x"), to: plot.posToVal(left + width, "x") };
    this.dispatchEvent(new CustomEvent<Period>("fl-pick", { detail }));
  }

  /** A canvas cannot read custom properties, so an element resolves them for it. */
  #colour(name: string): string {
    this.swatch.style.color = `var(--fl-${name})`;
    return getComputedStyle(this.swatch).color;
  }

  #size() {
    return { width: this.frame.clientWidth, height: this.frame.clientHeight };
  }

  static override styles = [
    sharedStyles,
    unsafeCSS(uPlotStyles),
    css`
      :host {
        display: block;
      }
      .caption {
        display: flex;
        justify-content: space-between;
        gap: 1rem;
        min-height: 1.6rem;
        font-size: 0.875rem;
      }
      .readout {
        text-align: end;
      }
      @media (hover: none) {
        .hint {
          display: none;
        }
      }
      .frame {
        position: relative;
        height: var(--fl-plot-height, 16rem);
      }
      .uplot {
        position: absolute;
      }
      .u-over {
        border-bottom: 1px solid var(--fl-edge);
        cursor: crosshair;
      }
      .u-select {
        background: color-mix(in srgb, var(--fl-text) 15%, transparent);
      }
      ::slotted(*) {
        position: absolute;
        inset: 35% 0 auto;
        z-index: 1;
        pointer-events: none;
      }
    `,
  ];
}

declare global {
  interface HTMLElementTagNameMap {
    "fl-trend-plot": TrendPlot;
  }
}
