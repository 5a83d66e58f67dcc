// Samples as points. In 3-D a drag turns them. In 2-D it moves them, or draws a lasso, and zooming brings up thumbnails.
//
// Besides the points, the data may hold: `labels` (groups) or `shades` (0 to 255) to colour by, `wrong` to cross,
// `names` for the key, `samples` and `hints` for clicks, `chosen` and `ringed` to mark, a `sheet`, and `live`.
// A live one is for correcting: its clicks and its lasso select samples (see corrections/hand.js).

import { add, addButton, colourOf, cross, disc, drawTile, fillKey, fitCanvas, loadSheet, marker, onWidthChange, unpack } from "./shared.js";
import { Follower } from "./live.js";
import { hand, MOVED_INK } from "./corrections/hand.js";
import { Cursor, emphasis, pickFromKey, wholeGroups } from "./corrections/cursor.js";

const MOST_ZOOM = 60;
const THUMBNAIL = 34;
const SHADES = ["#E0223B", "#E69F00", "#D6C832", "#56B4E9", "#0072B2"];

function isInside([x, y], outline) {
  let inside = false;
  outline.forEach(([x1, y1], at) => {
    const [x2, y2] = outline.at(at - 1);
    if (y1 > y !== y2 > y && x < x1 + ((y - y1) / (y2 - y1)) * (x2 - x1)) inside = !inside;
  });
  return inside;
}

class Cloud {
  constructor(root) {
    this.box = add(root, "div", "cloud");
    this.key = add(this.box, "div", "small key");
    this.canvas = add(this.box, "canvas");
    this.canvas.role = "img";
    this.tools = add(this.box, "div", "bar small");
    this.lassoButton = addButton(this.tools, "Lasso", "Drag to ring samples, or else to move the map", () => this.setLasso(!this.lassoing));
    add(this.tools, "span", "legend");
    this.zoomButtons = [
      addButton(this.tools, "+", "Zoom in", () => this.zoomIn()),
      addButton(this.tools, "−", "Zoom out", () => this.zoom(0.5)),
      addButton(this.tools, "⟲", "Show all", () => this.zoom(0)),
    ];
    Object.assign(this, { view: { x: 0, y: 0, zoom: 1 }, turn: [0.35, 0.3], places: [] });
    this.listen();
    this.follower = new Follower(this.box, () => {
      this.points = unpack(this.follower.look.points ?? this.data.points, Float32Array);
      this.draw();
    });
    this.observer = onWidthChange(this.box, () => this.draw());
    this.stopListening = hand.listen(() => this.data?.live && this.draw());
  }

  close() {
    this.stopListening();
    this.follower.close();
    this.observer.disconnect();
    this.box.remove();
  }

  async update(data, host) {
    this.latest = data;
    const sheet = data.sheet && (data.sheet.address === this.data?.sheet?.address ? this.sheet : await loadSheet(data.sheet));
    if (this.latest !== data) return;
    // A finger must still be able to scroll the page, and a drag to turn a solid plot.
    if (!this.data || data.lasso !== this.data.lasso) this.setLasso(data.axes === 2 && (data.lasso || (Boolean(data.live) && host.corrects && !matchMedia("(pointer: coarse)").matches)));
    if (data.live && !this.cursor) this.makePickable();
    Object.assign(this, { data, host, sheet, points: unpack(data.points, Float32Array) });
    this.samples = data.samples && unpack(data.samples, Int32Array);
    this.canvas.ariaLabel = data.alt;
    this.lassoButton.hidden = !data.lasso && !(data.live && host.corrects);
    this.tools.hidden = data.axes === 3 && !data.live && !data.lasso;
    for (const button of this.zoomButtons) button.hidden = data.axes === 3;
    if (data.live) this.follower.follow(data.live, data.look);
    else this.draw();
  }

  makePickable() {
    const rows = () => {
      const [frame, groups] = [this.follower.shown, wholeGroups(this.follower.shown)];
      if (frame) unpack(frame.labels, Int32Array).forEach((label, at) => groups[label].stops.push({ at, label, sample: this.samples[at], hint: this.data.hints[at] }));
      return groups;
    };
    this.canvas.role = "application";
    this.box.classList.add("correctable");
    this.cursor = new Cursor(this.canvas, rows, () => {});
    pickFromKey(this.key);
  }

  point(at, event) {
    const [{ sheet, data }, hint] = [this, this.data?.hints?.[at] ?? ""];
    if (data?.live && sheet) hand.loupe?.show(at < 0 ? undefined : { sheet, at, hint, sample: this.samples[at], rectangle: new DOMRect(event.x, event.y - 12, 0, 24) });
    else this.canvas.title = hint;
  }

  pick(at) {
    if (this.data.live) return at < 0 ? hand.clear() : hand.toggleSample(this.samples[at]);
    if (this.data.clickable && at >= 0) this.host.trigger("picked", this.samples[at]);
  }

  ring(outline) {
    const samples = [...this.samples].filter((_, at) => isInside(this.places[at], outline));
    if (this.data.live) hand.select(samples);
    else this.host.trigger("ringed", samples);
  }

  setLasso(on) {
    this.lassoing = this.lassoButton.ariaPressed = on;
  }

  listen() {
    const { canvas } = this;
    const nearest = ({ offsetX, offsetY }) => {
      const apart = this.places.map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
      const least = Math.min(...apart);
      return least < 18 ? apart.indexOf(least) : -1;
    };
    canvas.onpointerleave = () => this.point(-1);
    canvas.onpointerdown = (event) => {
      this.point(-1);
      this.path = [[event.offsetX, event.offsetY]];
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!this.path) return this.point(nearest(event), event);
      const [across, down] = [event.offsetX - this.path.at(-1)[0], event.offsetY - this.path.at(-1)[1]];
      this.path.push([event.offsetX, event.offsetY]);
      if (this.data.axes === 3 && !this.lassoing) this.turn = [this.turn[0] + across / 120, this.turn[1] + down / 120];
      else if (!this.lassoing) Object.assign(this.view, { x: this.view.x - across / this.scale, y: this.view.y + down / this.scale });
      this.draw();
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      const path = event.type === "pointerup" && this.path;
      this.path = null;
      if (path && path.every(([x, y]) => Math.hypot(x - path[0][0], y - path[0][1]) < 5)) this.pick(nearest(event));
      else if (path && this.lassoing) this.ring(path);
      this.draw();
    };
    canvas.onwheel = (event) => {
      // Until the user has zoomed in, the wheel scrolls the page.
      if (this.data.axes === 3 || (this.view.zoom === 1 && !event.ctrlKey)) return;
      event.preventDefault();
      this.zoom(event.deltaY > 0 ? 0.8 : 1.25, event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2);
    };
  }

  // The first step goes to the chosen sample, since the middle of a map is often empty.
  zoomIn() {
    const at = this.view.zoom === 1 ? (this.samples?.indexOf(this.data.chosen) ?? -1) : -1;
    if (at >= 0) [this.view.x, this.view.y] = this.points.subarray(2 * at);
    this.zoom(2);
  }

  zoom(factor, across = 0, down = 0) {
    const zoom = Math.min(Math.max(this.view.zoom * factor, 1), MOST_ZOOM);
    const shift = (1 - this.view.zoom / zoom) / this.scale;
    this.view = zoom === 1 ? { x: 0, y: 0, zoom } : { x: this.view.x + across * shift, y: this.view.y - down * shift, zoom };
    this.draw();
  }

  project(width, height) {
    const { points, view, data } = this;
    const [[cosAcross, sinAcross], [cosDown, sinDown]] = this.turn.map((angle) => [Math.cos(angle), Math.sin(angle)]);
    const flat = Array.from({ length: points.length / data.axes }, (_, at) => {
      const [x, y, z] = points.subarray(data.axes * at, data.axes * (at + 1));
      return data.axes === 2 ? [x, y] : [x * cosAcross + z * sinAcross, y * cosDown - (z * cosAcross - x * sinAcross) * sinDown];
    });
    const extent = (axis) => (data.axes === 3 ? 1.1 : Math.max(...flat.map((point) => Math.abs(point[axis])), 1e-6));
    this.scale = view.zoom * Math.min((width / 2 - 14) / extent(0), (height / 2 - 14) / extent(1));
    return flat.map(([x, y]) => [width / 2 + (x - view.x) * this.scale, height / 2 - (y - view.y) * this.scale]);
  }

  draw() {
    const [{ data }, width] = [this, this.observer.width];
    const source = data?.live ? this.follower.shown : data;
    if (!source || !width) return;
    const height = Math.min(data.height, 1.1 * width);
    const context = fitCanvas(this.canvas, width, height);
    const [labels, shades, wrong] = [[source.labels, Int32Array], [source.shades, Uint8Array], [source.wrong, Uint8Array]].map(([text, Type]) => text && unpack(text, Type));
    const ink = (at) => (shades ? SHADES[Math.floor((shades[at] * SHADES.length) / 256)] : colourOf(data, labels[at]));
    const [ringed, textInk] = [data.live ? hand.samples : new Set(data.ringed), getComputedStyle(this.box).color];
    const strength = data.live ? emphasis(this.cursor) : () => 1;
    this.places = this.project(width, height);
    const seen = [...this.places.keys()].filter((at) => this.places[at].every((value, axis) => value > -20 && value < [width, height][axis] + 20));
    for (const at of seen) {
      context.globalAlpha = ringed.size && !ringed.has(this.samples[at]) ? 0.25 : 0.9 * strength(labels?.[at]);
      context.fillStyle = ink(at);
      context.fill(marker(...this.places[at], shades ? 0 : labels[at], seen.length > 1000 ? 2.4 : 3.4));
      if (data.live && hand.moved.has(this.samples[at])) Object.assign(context, { strokeStyle: MOVED_INK, lineWidth: 1.5 }).stroke(disc(...this.places[at], 6));
      if (wrong?.[at]) Object.assign(context, { strokeStyle: data.error, lineWidth: 1.3 }).stroke(cross(...this.places[at], 4));
    }
    context.globalAlpha = 1;
    const rim = (at) => (ringed.has(this.samples[at]) ? textInk : ink(at));
    this.canvas.dataset.thumbnails = this.sheet && this.view.zoom >= 2 ? this.drawThumbnails(context, seen, rim) : 0;
    Object.assign(context, { strokeStyle: textInk, lineWidth: 2 });
    const chosen = this.places[this.cursor?.at?.at ?? this.samples?.indexOf(data.chosen)];
    if (chosen) context.stroke(disc(...chosen, 10));
    if (this.path && this.lassoing) context.stroke(new Path2D(`M${this.path.join("L")}Z`));
    if (shades) fillKey(this.key, { colours: SHADES }, { names: ["Doubtful", "", "", "", "Confident"] }, false);
    else fillKey(this.key, data, source);
    this.canvas.style.touchAction = this.lassoing || data.axes === 3 || this.view.zoom > 1 ? "none" : "pan-y";
    this.canvas.dataset.view = [...this.turn, this.view.zoom].map((value) => value.toFixed(2));
    this.box.dataset.drawn = source.stamp ?? "";
  }

  // As many as fit without covering each other.
  drawThumbnails(context, seen, ink) {
    const drawn = [];
    for (const at of seen) {
      const [width, height] = [THUMBNAIL * Math.min(this.sheet.shapes[at], 1), THUMBNAIL / Math.max(this.sheet.shapes[at], 1)];
      const [x, y] = [this.places[at][0] - width / 2, this.places[at][1] - height / 2];
      if (drawn.some(([left, top]) => Math.abs(left - x) < width + 3 && Math.abs(top - y) < height + 3)) continue;
      drawn.push([x, y]);
      Object.assign(context, { fillStyle: ink(at) }).fillRect(x - 2, y - 2, width + 4, height + 4);
      drawTile(context, this.sheet, at, x, y, width, height);
    }
    return drawn.length;
  }
}

export { Cloud };
