// @ts-check
// A subspace plot in which a point can be selected, and dragged along a fixed path off its subspace. The gesture only
// sets the sliders "point" and "offset", so the weights always come from a frame.

import { disc } from "../shared.js";
import { SubspacePlot } from "../subspace_plot.js";

const GRAB_RADIUS = 20; // px
// If the path points almost at the camera, one pixel would otherwise span a large part of it.
const MIN_PATH_PIXELS = 60;

export class DraggablePlot extends SubspacePlot {
  /** @type {{ index: number, startX: number, startY: number, startOffset: number } | undefined} */
  drag;

  /** @param {HTMLElement} root */
  constructor(root) {
    super(root);
    /** @type {HTMLCanvasElement} */
    const canvas = this.canvas;
    /** @type {import("./figure.js").PanelHost | undefined} */
    this.host = undefined;
    canvas.dataset.live = "true"; // feed.js keeps prefetching during a gesture on such an element
    // Capturing listeners run before those of Cloud, which rotate the plot.
    canvas.addEventListener("pointerdown", (event) => this.startDrag(event), { capture: true });
    canvas.addEventListener("pointermove", (event) => this.continueDrag(event), { capture: true });
    for (const name of ["pointerup", "pointercancel"]) canvas.addEventListener(name, () => this.endDrag(), { capture: true });
    canvas.addEventListener("touchstart", (event) => this.drag && event.preventDefault(), { passive: false });
  }

  /**
   * Return the index of the nearest point within `GRAB_RADIUS` of the pointer, or -1.
   * @param {PointerEvent} event
   */
  findPoint({ offsetX, offsetY }) {
    const distances = this.places.map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
    const minDistance = Math.min(...distances);
    return minDistance < GRAB_RADIUS ? distances.indexOf(minDistance) : -1;
  }

  /** @param {PointerEvent} event */
  startDrag(event) {
    const index = this.findPoint(event);
    if (index < 0) return;
    event.stopImmediatePropagation();
    this.canvas.setPointerCapture(event.pointerId);
    const startOffset = index === this.data.chosen ? this.data.offset : 0;
    this.drag = { index, startX: event.offsetX, startY: event.offsetY, startOffset };
    this.host?.moveSliders({ point: index + 1, offset: startOffset });
  }

  /** @param {PointerEvent} event */
  continueDrag(event) {
    this.canvas.style.cursor = this.drag ? "grabbing" : this.findPoint(event) < 0 ? "move" : "grab";
    if (!this.drag) return;
    const { index, startX, startY, startOffset } = this.drag;
    const [originX, originY] = this.toCanvas([0, 0, 0]);
    const [tipX, tipY] = this.toCanvas(this.data.dragDirections[index]);
    const [pathX, pathY] = [tipX - originX, tipY - originY];
    const squaredLength = Math.max(pathX ** 2 + pathY ** 2, MIN_PATH_PIXELS ** 2);
    this.host?.moveSliders({ offset: startOffset + ((event.offsetX - startX) * pathX + (event.offsetY - startY) * pathY) / squaredLength });
  }

  endDrag() {
    if (this.drag) this.host?.releaseSliders();
    this.drag = undefined;
  }

  draw() {
    super.draw();
    if (!this.places.length) return;
    const { basePoints, dragDirections, chosen, maxOffset, error } = this.data;
    const projectOffset = (/** @type {number} */ offset) =>
      this.toCanvas(basePoints[chosen].map((/** @type {number} */ value, /** @type {number} */ axis) => value + offset * dragDirections[chosen][axis]));
    const [baseX, baseY] = projectOffset(0);
    /** @type {CanvasRenderingContext2D} */
    const context = this.canvas.getContext("2d");
    Object.assign(context, { globalCompositeOperation: "destination-over", strokeStyle: error, lineWidth: 1.5 });
    context.stroke(new Path2D(`M${baseX} ${baseY}L${this.places[chosen]}`));
    context.stroke(disc(baseX, baseY, 3));
    context.setLineDash([2, 4]);
    context.stroke(new Path2D(`M${projectOffset(-maxOffset)}L${projectOffset(maxOffset)}`));
    this.canvas.dataset.selectedPosition = this.places[chosen].map(Math.round);
  }
}
