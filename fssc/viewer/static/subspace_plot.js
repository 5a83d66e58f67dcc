// @ts-check
// A 2-D or 3-D scatter plot with the origin, the axes, each cluster's line or plane, and arrows for the weights that
// reconstruct the selected sample. fssc/viewer/subspace_data.py computes the subspaces and the weights.

import { Cloud } from "./cloud.js";
import { hand } from "./corrections/hand.js";
import { colourOf, disc, marker, unpack } from "./shared.js";

/** @typedef {number[]} Vector */
/** @typedef {{ label: number, basis: Vector[] }} FittedSubspace */
/** @typedef {{ firstIndex: number, count: number, indices: string, values: string }} EncodedWeights */
/** @typedef {{ labels?: string, subspaces?: FittedSubspace[], weights?: EncodedWeights | null }} PlotFrame */

const AXIS_LENGTH = 1.08; // the samples lie within the unit ball
const PLOT_RADIUS = 1.17;
const MAX_LARGE_MARKERS = 50;
const MAX_WEIGHT_LABELS = 10;
const ARROW_GAP = 11; // px between an arrow's tip and the selected sample
const DEFAULT_CAMERA = [0.45, 0.52];
const MIN_DEFAULT_SINE = 0.45;

/**
 * Return the default camera angles or, if a subspace is nearly edge-on from there, those that show all subspaces best.
 * @param {FittedSubspace[]} subspaces in 3-D
 * @returns {Vector} the azimuth and the elevation
 */
function chooseCamera(subspaces) {
  // For each subspace, the sine of its angle to the line of sight.
  const computeSines = (/** @type {Vector} */ [azimuth, elevation]) => {
    const [x, y, z] = [Math.sin(azimuth) * Math.cos(elevation), Math.cos(azimuth) * Math.cos(elevation), -Math.sin(elevation)];
    const cosines = subspaces.map(({ basis }) => Math.hypot(...basis.map((vector) => x * vector[0] + y * vector[1] + z * vector[2])));
    return cosines.map((cosine) => Math.sqrt(Math.max(1 - cosine ** 2, 0)));
  };
  if (Math.min(...computeSines(DEFAULT_CAMERA)) >= MIN_DEFAULT_SINE) return DEFAULT_CAMERA;
  // A line is best seen from the side. A plane is best seen at a slant, since face-on it would seem to contain everything.
  const computeCost = (/** @type {Vector} */ camera) => Math.hypot(...computeSines(camera).map((sine, index) => sine - 1 / subspaces[index].basis.length));
  const cameras = [0.3, 0.52].flatMap((elevation) => Array.from({ length: 24 }, (_, index) => [((index + 0.5) * Math.PI) / 12, elevation]));
  return cameras.reduce((best, camera) => (computeCost(camera) < computeCost(best) ? camera : best));
}

export class SubspacePlot extends Cloud {
  /** @param {HTMLElement} root */
  constructor(root) {
    super(root);
    // Cloud assigns these properties dynamically, so they are declared here for the type checker.
    /** @type {any} */
    this.data = undefined;
    /** @type {Vector[]} the canvas position of each sample */
    this.places = [];
    /** @type {Vector} the azimuth and the elevation of the camera, in radians */
    this.turn = DEFAULT_CAMERA;
    /** @type {string | undefined} the dataset for which the camera was chosen */
    this.cameraKey = undefined;
    this.view = { x: 0, y: 0, zoom: 1 };
    this.width = 0;
    /** @type {(vector: ArrayLike<number>) => Vector} */
    this.toCanvas = () => [0, 0];
    this.box.classList.add("subspace-plot");
  }

  /**
   * Return the canvas position of each sample, in an orthographic projection in which the last axis points up.
   * If the samples are not centered on the origin, they are projected like any other scatter plot.
   * @param {number} width
   * @param {number} height
   * @returns {Vector[]}
   */
  project(width, height) {
    const { view, data } = this;
    if (!data.hasOrigin) return super.project(width, height);
    const [azimuth, elevation] = this.turn;
    const [cosAzimuth, sinAzimuth, cosElevation, sinElevation] = [Math.cos(azimuth), Math.sin(azimuth), Math.cos(elevation), Math.sin(elevation)];
    const scale = (view.zoom * Math.min(width, height)) / (2 * PLOT_RADIUS);
    this.scale = scale;
    this.width = width;
    this.toCanvas = (vector) => {
      const isFlat = data.axes === 2;
      const right = isFlat ? vector[0] : vector[0] * cosAzimuth - vector[1] * sinAzimuth;
      const up = isFlat ? vector[1] : vector[2] * cosElevation + (vector[0] * sinAzimuth + vector[1] * cosAzimuth) * sinElevation;
      return [width / 2 + (right - view.x) * scale, height / 2 - (up - view.y) * scale];
    };
    return Array.from({ length: this.points.length / data.axes }, (_, index) => this.toCanvas(this.points.subarray(data.axes * index)));
  }

  /**
   * Return the canvas position of `vector` times `factor`.
   * @param {Vector} vector
   * @param {number} factor
   */
  projectMultiple(vector, factor) {
    return this.toCanvas(vector.map((coordinate) => coordinate * factor));
  }

  draw() {
    /** @type {PlotFrame | undefined} */
    const frame = this.data?.live ? this.follower.shown : this.data;
    if (frame?.subspaces?.length && this.data.axes === 3 && this.cameraKey !== (this.data.live ?? "")) {
      this.cameraKey = this.data.live ?? "";
      this.turn = chooseCamera(frame.subspaces);
    }
    super.draw();
    if (!frame || !this.places.length || !this.box.isConnected) return;
    /** @type {CanvasRenderingContext2D} */
    const context = this.canvas.getContext("2d");
    const { color, fontFamily } = getComputedStyle(this.box);
    Object.assign(context, { font: `13px ${fontFamily}`, textAlign: "center", textBaseline: "middle", lineCap: "round" });
    // The samples are already drawn, so the axes and the subspaces go behind them.
    context.globalCompositeOperation = "destination-over";
    if (this.data.hasOrigin) this.drawAxes(context, color);
    for (const subspace of frame.subspaces?.toSorted((first, second) => first.basis.length - second.basis.length) ?? []) this.drawSubspace(context, subspace);
    Object.assign(context, { globalCompositeOperation: "source-over", globalAlpha: 1 });
    if (frame.labels && this.places.length <= MAX_LARGE_MARKERS) {
      /** @type {Int32Array} */
      const labels = unpack(frame.labels, Int32Array);
      this.places.forEach(([x, y], index) => Object.assign(context, { fillStyle: colourOf(this.data, labels[index]) }).fill(marker(x, y, labels[index], 5.5)));
    }
    const selectedIndex = this.samples?.indexOf(this.data.live ? hand.touched : this.data.chosen) ?? -1;
    this.canvas.dataset.arrows = frame.weights && selectedIndex >= 0 ? this.drawWeights(context, frame.weights, selectedIndex, color) : 0;
    this.canvas.dataset.subspaces = frame.subspaces?.map(({ basis }) => basis.length) ?? "";
    // A vertical swipe scrolls the page.
    if (this.data.axes === 3 && !this.lassoing) this.canvas.style.touchAction = "pan-y";
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {string} color
   */
  drawAxes(context, color) {
    const { axes, axisNames = ["x", "y", "z"] } = this.data;
    Object.assign(context, { strokeStyle: color, fillStyle: color, lineWidth: 1 });
    for (let axis = 0; axis < axes; axis++) {
      const direction = [0, 0, 0].with(axis, AXIS_LENGTH);
      Object.assign(context, { globalAlpha: 0.35 }).stroke(new Path2D(`M${this.projectMultiple(direction, -1)}L${this.toCanvas(direction)}`));
      const [x, y] = this.projectMultiple(direction, 1.045);
      const halfWidth = context.measureText(axisNames[axis]).width / 2;
      Object.assign(context, { globalAlpha: 0.8 }).fillText(axisNames[axis], Math.min(x, this.width - halfWidth - 3), y);
    }
    const [originX, originY] = this.toCanvas([0, 0, 0]);
    context.fill(disc(originX, originY, 2.5));
    context.fillText("0", originX - 8, originY + 10);
  }

  /**
   * Draw a line, or a plane as a translucent disc with concentric circles.
   * @param {CanvasRenderingContext2D} context
   * @param {FittedSubspace} subspace
   */
  drawSubspace(context, { label, basis }) {
    const color = colourOf(this.data, label);
    Object.assign(context, { strokeStyle: color, fillStyle: color });
    if (basis.length === 1) {
      const line = new Path2D(`M${this.projectMultiple(basis[0], -AXIS_LENGTH)}L${this.projectMultiple(basis[0], AXIS_LENGTH)}`);
      Object.assign(context, { globalAlpha: 0.45, lineWidth: 4 }).stroke(line);
      return;
    }
    const [originX, originY] = this.toCanvas([0, 0, 0]);
    const [[firstX, firstY], [secondX, secondY]] = basis.map(this.toCanvas);
    const transform = new DOMMatrix([firstX - originX, firstY - originY, secondX - originX, secondY - originY, originX, originY]);
    for (const radius of [1 / 3, 2 / 3, 1]) {
      const ellipse = new Path2D();
      ellipse.addPath(disc(0, 0, 1.03 * radius), transform);
      Object.assign(context, { globalAlpha: radius === 1 ? 0.6 : 0.2, lineWidth: 1 }).stroke(ellipse);
      if (radius === 1) Object.assign(context, { globalAlpha: 0.15 }).fill(ellipse);
    }
  }

  /**
   * Draw a labeled arrow to the selected sample from each sample that has a weight, and return the number of weights.
   * @param {CanvasRenderingContext2D} context
   * @param {EncodedWeights} weights
   * @param {number} selectedIndex
   * @param {string} color
   */
  drawWeights(context, { firstIndex, count, indices, values }, selectedIndex, color) {
    const start = (selectedIndex - firstIndex) * count;
    if (start < 0) return 0;
    /** @type {Uint16Array} */
    const sourceIndices = unpack(indices, Uint16Array).subarray(start, start + count);
    /** @type {Float32Array} */
    const weights = unpack(values, Float32Array).subarray(start, start + count).filter(Boolean);
    const [targetX, targetY] = this.places[selectedIndex];
    /** @type {{ text: string, x: number, y: number }[]} */
    const labels = [];
    Object.assign(context, { strokeStyle: color, fillStyle: color, lineCap: "butt", lineWidth: 2 });
    context.stroke(disc(targetX, targetY, ARROW_GAP - 1));
    weights.forEach((weight, rank) => {
      const [x, y] = this.places[sourceIndices[rank]];
      const distance = Math.hypot(x - targetX, y - targetY);
      const isOwnWeight = sourceIndices[rank] === selectedIndex;
      const text = (Math.abs(weight) < 0.005 ? weight.toPrecision(1) : weight.toFixed(2)).replace("-", "−");
      const label = isOwnWeight ? { text: `own ${text}`, x, y: y + 22 } : { text, x, y: y - 15 };
      if (rank < MAX_WEIGHT_LABELS && labels.every((other) => Math.abs(other.x - label.x) > 40 || Math.abs(other.y - label.y) > 14)) labels.push(label);
      if (distance < 2 * ARROW_GAP) return;
      const strength = Math.abs(weight / weights[0]);
      const lineWidth = 0.8 + Math.min(1.2 * strength + 4 * Math.abs(weight), 4.5);
      const headLength = 6 + 1.5 * lineWidth;
      context.save();
      context.translate(targetX, targetY);
      context.rotate(Math.atan2(y - targetY, x - targetX));
      context.setLineDash(weight < 0 ? [6, 4] : []);
      Object.assign(context, { lineWidth, globalAlpha: 0.3 + 0.45 * strength }).stroke(new Path2D(`M${ARROW_GAP + headLength} 0H${Math.max(distance - 7, ARROW_GAP + headLength)}`));
      context.fill(new Path2D(`M${ARROW_GAP} 0l${headLength} ${headLength / 3}v${-headLength / 1.5}z`));
      context.restore();
    });
    // An outline of the opposite lightness keeps a label legible on top of arrows.
    Object.assign(context, { strokeStyle: `oklch(from ${color} calc(1.2 - l) 0 0)`, lineWidth: 3, lineJoin: "round", font: `600 ${context.font}` });
    for (const { text, x, y } of labels) {
      context.strokeText(text, x, y);
      context.fillText(text, x, y);
    }
    return weights.length;
  }
}
