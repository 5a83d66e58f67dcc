// @ts-check
// A node-link diagram, which can be animated into the spectral embedding. fssc/lesson/panels.py builds its data.

import { add, addButton, colourOf, fitCanvas, marker, unpack } from "../shared.js";

/**
 * Arrays are in Base64.
 * @typedef {object} GraphData
 * @property {string} title
 * @property {string} positions float32 (x, y) per node, in [-1, 1]
 * @property {string} labels uint8 per node
 * @property {string} edges uint16 (node, node) per edge
 * @property {string} weights uint8 per edge
 * @property {[string, string]} edgeNames the legend of the edges within a label and between labels
 * @property {string} [nodeValues] int8 per node, which colors the nodes instead of `labels`
 * @property {string} [embedding] float32 (x, y) per node: the positions at the end of the animation
 * @property {[string, string]} [axisNames] of the embedding
 * @property {string} neutral
 * @property {string} error
 * @property {number} height
 */

const ANIMATION_DURATION_MS = 2200;
const PROGRESS_STEPS = 100;
const GRAPH_PADDING = 12; // px
const MAX_GRAPH_ASPECT_RATIO = 1.35;
// Edges of similar weight share a path, because one stroke per edge is too slow to animate.
const EDGE_WEIGHT_LEVELS = 4;
// For the values -1, 0 and 1.
const DIVERGING_COLORS = ["#2166ac", "#e8e8e8", "#d95f02"];

/** @param {number} value in [-1, 1] */
function getDivergingColor(value) {
  return `color-mix(in srgb, ${DIVERGING_COLORS[value < 0 ? 0 : 2]} ${Math.round(100 * Math.abs(value) ** 0.7)}%, ${DIVERGING_COLORS[1]})`;
}

export class Graph {
  /** @type {GraphData | undefined} */
  data;
  /** @type {string[]} */
  nodeColors = [];
  animationId = 0;
  /** From 0 at the initial positions to 1 at the embedding. */
  progress = 0;

  /** @param {HTMLElement} root */
  constructor(root) {
    this.box = add(root, "div", "graph");
    this.legend = add(this.box, "div", "small key");
    this.canvas = add(this.box, "canvas");
    this.canvas.role = "img";
    this.toolbar = add(this.box, "div", "bar");
    this.button = addButton(this.toolbar, "", "", () => this.animate());
    /** @type {HTMLInputElement} */
    this.scrubber = Object.assign(add(this.toolbar, "input"), { type: "range", max: PROGRESS_STEPS, value: 0, ariaLabel: "From the graph to the embedding" });
    this.scrubber.oninput = () => {
      cancelAnimationFrame(this.animationId);
      this.progress = this.scrubber.valueAsNumber / PROGRESS_STEPS;
      this.animationId = requestAnimationFrame(() => this.draw());
    };
  }

  close() {
    cancelAnimationFrame(this.animationId);
  }

  /** @param {GraphData} data */
  update(data) {
    this.data = data;
    this.canvas.ariaLabel = data.title;
    this.toolbar.hidden = !data.embedding;
    this.nodeColors = data.nodeValues
      ? Array.from(unpack(data.nodeValues, Int8Array), (value) => getDivergingColor(value / 127))
      : Array.from(unpack(data.labels, Uint8Array), (label) => colourOf(data, label));
    this.legend.replaceChildren();
    [data.neutral, data.error].forEach((color, index) => (add(add(this.legend, "span", "", data.edgeNames[index]), "i", "edge-swatch").style.background = color));
    if (data.nodeValues) add(add(this.legend, "span", "", "Negative to positive"), "i", "ramp").style.background = `linear-gradient(90deg, ${DIVERGING_COLORS})`;
    this.draw();
  }

  /** Move the nodes to the embedding, or back if they are nearer to it than to their initial positions. */
  animate() {
    cancelAnimationFrame(this.animationId);
    const start = this.progress;
    const end = start < 0.5 ? 1 : 0;
    const duration = matchMedia("(prefers-reduced-motion: reduce)").matches ? 1 : ANIMATION_DURATION_MS;
    const startTime = performance.now();
    const drawNextFrame = () => {
      const fraction = Math.min((performance.now() - startTime) / duration, 1);
      this.progress = start + ((end - start) * (1 - Math.cos(Math.PI * fraction))) / 2;
      this.scrubber.valueAsNumber = PROGRESS_STEPS * this.progress;
      this.draw();
      if (fraction < 1) this.animationId = requestAnimationFrame(drawNextFrame);
    };
    this.animationId = requestAnimationFrame(drawNextFrame);
  }

  draw() {
    const { data, progress } = this;
    if (!data) return;
    const buttonText = progress < 0.5 ? "Embed" : "Back to the ring";
    if (this.button.ariaLabel !== buttonText) Object.assign(this.button, { textContent: `${progress < 0.5 ? "▶" : "◀"} ${buttonText}`, ariaLabel: buttonText });
    const width = this.box.clientWidth;
    const height = data.height - this.legend.offsetHeight - (data.embedding ? this.toolbar.offsetHeight + 14 : 6);
    /** @type {CanvasRenderingContext2D} */
    const context = fitCanvas(this.canvas, width, height);
    const scaleY = height / 2 - GRAPH_PADDING;
    const scaleX = Math.min(width / 2 - GRAPH_PADDING, MAX_GRAPH_ASPECT_RATIO * scaleY);
    /** @type {Float32Array[]} */
    const [start, end] = [data.positions, data.embedding ?? data.positions].map((text) => unpack(text, Float32Array));
    const interpolate = (/** @type {number} */ index) => start[index] + progress * (end[index] - start[index]);
    const points = this.nodeColors.map((_, node) => [width / 2 + scaleX * interpolate(2 * node), height / 2 - scaleY * interpolate(2 * node + 1)]);
    /** @type {Uint8Array} */
    const labels = unpack(data.labels, Uint8Array);
    const { color, fontFamily } = getComputedStyle(this.box);
    if (data.axisNames && progress) {
      Object.assign(context, { fillStyle: color, globalAlpha: 0.35 * progress ** 2, font: `15px ${fontFamily}` });
      context.fillRect(width / 2 - scaleX, height / 2, 2 * scaleX, 1);
      context.fillRect(width / 2, height / 2 - scaleY, 1, 2 * scaleY);
      context.globalAlpha = progress ** 2;
      context.fillText(data.axisNames[0], width / 2 + scaleX - 14, height / 2 - 6);
      context.fillText(data.axisNames[1], width / 2 + 6, height / 2 - scaleY + 10);
    }
    this.drawEdges(context, data, points, labels);
    Object.assign(context, { globalAlpha: 1, strokeStyle: color, lineWidth: 0.7 });
    const radius = Math.min(Math.max(Math.min(scaleX, scaleY) / (3 * Math.sqrt(points.length)), 3), 7);
    points.forEach(([x, y], node) => {
      const path = marker(x, y, data.nodeValues ? 0 : labels[node], data.nodeValues ? radius : 0.85 * radius);
      Object.assign(context, { fillStyle: this.nodeColors[node] }).fill(path);
      if (data.nodeValues) context.stroke(path);
    });
    this.canvas.dataset.progress = progress.toFixed(2);
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {GraphData} data
   * @param {number[][]} points the canvas position of each node
   * @param {Uint8Array} labels
   */
  drawEdges(context, data, points, labels) {
    /** @type {Uint16Array} */
    const edges = unpack(data.edges, Uint16Array);
    /** @type {Uint8Array} */
    const weights = unpack(data.weights, Uint8Array);
    const paths = Array.from({ length: 2 * EDGE_WEIGHT_LEVELS }, () => new Path2D());
    weights.forEach((weight, edge) => {
      const [source, target] = [edges[2 * edge], edges[2 * edge + 1]];
      const path = paths[(labels[source] === labels[target] ? 0 : EDGE_WEIGHT_LEVELS) + Math.floor((weight * EDGE_WEIGHT_LEVELS) / 256)];
      path.moveTo(points[source][0], points[source][1]);
      path.lineTo(points[target][0], points[target][1]);
    });
    paths.forEach((path, index) => {
      const strength = ((index % EDGE_WEIGHT_LEVELS) + 1) / EDGE_WEIGHT_LEVELS;
      Object.assign(context, { strokeStyle: index < EDGE_WEIGHT_LEVELS ? data.neutral : data.error, globalAlpha: 0.2 + 0.8 * strength, lineWidth: 1 }).stroke(path);
    });
    this.canvas.dataset.edges = weights.length;
  }
}
