// @ts-check
// A canvas chart that redraws within one animation frame. All coordinates are normalized to [0, 1] by
// fssc/lesson/panels.py.

import { add, colourOf, fitCanvas, marker } from "../shared.js";

/**
 * @typedef {object} Series
 * @property {string} name
 * @property {"line" | "dots" | "bars"} look the chart type
 * @property {number[]} x
 * @property {number[]} y
 * @property {number[] | null} groups a color index per point, which overrides the series color
 */

/**
 * @typedef {object} ChartData
 * @property {Series[]} series
 * @property {[number, string][]} xTicks
 * @property {[number, string][]} yTicks
 * @property {string} xName
 * @property {string} title
 * @property {number} zero the y coordinate of the bars' baseline
 * @property {number | null} mark the x coordinate of a dotted vertical line
 * @property {{ name: string, values: number[] } | null} slider the slider that the chart sets, and its value at each point
 * @property {number} height
 */

const CHART_MARGIN = { left: 44, right: 12, top: 8, bottom: 36 }; // px
// A chart is no taller than wide, unless it would then be shorter than this.
const MIN_CHART_HEIGHT = 300; // px

export class Chart {
  /** @type {ChartData | undefined} */
  data;
  /** @type {import("./figure.js").PanelHost | undefined} */
  host;

  /** @param {HTMLElement} root */
  constructor(root) {
    this.box = add(root, "div", "chart");
    this.legend = add(this.box, "div", "small key");
    this.canvas = add(this.box, "canvas");
    this.canvas.role = "img";
    this.canvas.onpointerdown = this.canvas.onpointermove = (/** @type {PointerEvent} */ event) => this.moveSlider(event);
    this.canvas.onlostpointercapture = () => this.host?.releaseSliders();
  }

  /**
   * While the pointer is pressed, move the chart's slider, if it has one, to the value of the nearest point.
   * @param {PointerEvent} event
   */
  moveSlider({ type, pointerId, offsetX }) {
    if (!this.data?.slider) return;
    if (type === "pointerdown") this.canvas.setPointerCapture(pointerId);
    if (!this.canvas.hasPointerCapture(pointerId)) return;
    const { slider, series } = this.data;
    const pointerX = (offsetX - CHART_MARGIN.left) / (this.canvas.clientWidth - CHART_MARGIN.left - CHART_MARGIN.right);
    const distances = series[0].x.map((x) => Math.abs(x - pointerX));
    this.host?.moveSliders({ [slider.name]: slider.values[distances.indexOf(Math.min(...distances))] });
  }

  /**
   * @param {ChartData} data
   * @param {any} host a PanelHost
   */
  update(data, host) {
    this.data = data;
    this.host = host;
    this.canvas.style.cursor = data.slider ? "ew-resize" : "";
    this.canvas.style.touchAction = "pan-y";
    this.canvas.ariaLabel = `${data.title}, by ${data.xName}`;
    this.legend.replaceChildren();
    data.series.forEach(({ name }, index) => {
      if (name) add(add(this.legend, "span", "", name), "i", `swatch shape${index % 3}`).style.background = colourOf(data, index);
    });
    this.draw();
  }

  draw() {
    const { data } = this;
    if (!data) return;
    const width = this.box.clientWidth;
    const height = Math.min(data.height - this.legend.offsetHeight, Math.max(width, MIN_CHART_HEIGHT));
    const context = fitCanvas(this.canvas, width, height);
    const { left, right, top, bottom } = CHART_MARGIN;
    const toCanvasX = (/** @type {number} */ x) => left + x * (width - left - right);
    const toCanvasY = (/** @type {number} */ y) => top + (1 - y) * (height - top - bottom);
    const plotWidth = toCanvasX(1) - toCanvasX(0);
    const { color, fontFamily } = getComputedStyle(this.box);
    Object.assign(context, { font: `13px ${fontFamily}`, fillStyle: color, strokeStyle: color, textBaseline: "middle", textAlign: "right" });
    for (const [y, text] of data.yTicks) {
      Object.assign(context, { globalAlpha: 0.15 }).fillRect(toCanvasX(0), toCanvasY(y), plotWidth, 1);
      Object.assign(context, { globalAlpha: 1 }).fillText(text, left - 5, toCanvasY(y));
    }
    context.textAlign = "center";
    for (const [x, text] of data.xTicks) context.fillText(text, toCanvasX(x), toCanvasY(0) + 12);
    context.fillText(data.xName, toCanvasX(0.5), height - 8);
    if (data.mark !== null) {
      for (let y = toCanvasY(1); y < toCanvasY(0); y += 6) context.fillRect(toCanvasX(data.mark), y, 1.5, 3);
    }
    const baselineY = toCanvasY(data.zero);
    data.series.forEach(({ look: chartType, x, y, groups }, seriesIndex) => {
      const points = x.map((value, index) => [toCanvasX(value), toCanvasY(y[index])]);
      Object.assign(context, { strokeStyle: colourOf(data, seriesIndex), lineWidth: 2, lineJoin: "round" });
      if (chartType === "line") context.stroke(new Path2D(`M${points.join("L")}`));
      const barWidth = Math.max((0.8 * plotWidth) / points.length, 1.5);
      points.forEach(([canvasX, canvasY], index) => {
        context.fillStyle = colourOf(data, groups?.[index] ?? seriesIndex);
        if (chartType === "bars") context.fillRect(canvasX - barWidth / 2, baselineY, barWidth, canvasY - baselineY);
        else context.fill(marker(canvasX, canvasY, seriesIndex, chartType === "dots" ? 4.5 : 2.5));
      });
    });
  }
}
