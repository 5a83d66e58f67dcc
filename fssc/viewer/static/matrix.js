// A zoomable heatmap with group strips along its edges.

import { add, addButton, colourOf, fitCanvas, onWidthChange, unpack } from "./shared.js";
import { Follower } from "./live.js";

const STRIP = 8;
const STRIP_NAMES = { cluster: "found group", truth: "true class" };
const INKS = {
  light: [[246, 249, 252], [88, 160, 214], [8, 40, 88]],
  dark: [[22, 29, 37], [48, 120, 190], [226, 242, 255]],
};

function decode(frame) {
  const strips = Object.entries(frame.strips).map(([name, text]) => [name, unpack(text, Int32Array)]);
  const cells = frame.cells === undefined ? null : unpack(frame.cells, Uint32Array);
  return { ...frame, cells, levels: unpack(frame.levels, Uint8Array), strips: Object.fromEntries(strips) };
}

function inkTable(stops) {
  return Uint32Array.from({ length: 256 }, (_, level) => {
    const along = (level / 255) * (stops.length - 1);
    const low = Math.min(Math.floor(along), stops.length - 2);
    const [red, green, blue] = stops[low].map((value, at) => value + (stops[low + 1][at] - value) * (along - low));
    return (255 << 24) | (blue << 16) | (green << 8) | red;
  });
}

class Matrix {
  constructor(root) {
    this.box = add(root, "div", "matrix");
    this.headline = add(this.box, "div", "headline");
    const stage = add(this.box, "div", "stage");
    this.canvas = add(stage, "canvas");
    this.canvas.role = "img";
    this.selection = add(stage, "div", "selection");
    this.readout = add(stage, "div", "small readout");
    const footer = add(this.box, "div", "bar small");
    this.legend = add(footer, "span", "legend");
    this.waysOut = [
      addButton(footer, "⟲", "Show all (or double-click)", () => this.zoom(Infinity)),
      addButton(footer, "−", "Zoom out", () => this.zoom(2)),
    ];
    addButton(footer, "+", "Zoom in (or drag a box)", () => this.zoom(0.5));
    this.axis = add(this.box, "div", "small");
    this.readout.hidden = true;
    this.view = { x: 0, y: 0, size: 1 };
    this.listen();
    this.follower = new Follower(this.box, (frame) => frame.matrix && this.take(frame.matrix));
    this.observer = onWidthChange(this.box, () => this.draw());
  }

  close() {
    this.follower.close();
    this.observer.disconnect();
    this.box.remove();
  }

  update(data) {
    if (this.data?.n !== data.n) this.view = { x: 0, y: 0, size: 1 };
    this.data = data;
    this.canvas.ariaLabel = this.axis.textContent = data.axis;
    if (data.live) this.follower.follow(data.live);
    else this.take(data.picture);
  }

  take(picture) {
    this.frame = decode(picture);
    this.draw();
  }

  listen() {
    const { canvas, selection } = this;
    let start = null;
    const dragged = (event) => {
      const size = Math.max(Math.abs(event.offsetX - start.x), Math.abs(event.offsetY - start.y));
      return { x: event.offsetX < start.x ? start.x - size : start.x, y: event.offsetY < start.y ? start.y - size : start.y, size };
    };
    canvas.onpointerdown = (event) => {
      start = { x: event.offsetX, y: event.offsetY };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      this.describe(this.pointAt(event.offsetX, event.offsetY));
      if (!start) return;
      const { x, y, size } = dragged(event);
      selection.style.cssText = `display:block;left:${x}px;top:${y}px;width:${size}px;height:${size}px`;
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      const box = start && event.type === "pointerup" && dragged(event);
      start = null;
      selection.style.display = "none";
      if (box?.size > 8) this.look({ ...this.pointAt(box.x, box.y), size: (box.size / this.size) * this.view.size });
    };
    canvas.onpointerleave = () => this.describe(null);
    canvas.ondblclick = () => this.zoom(Infinity);
    canvas.onwheel = (event) => {
      // Until the user has zoomed in, the wheel scrolls the page.
      if (this.view.size === 1 && !event.ctrlKey) return;
      event.preventDefault();
      this.zoom(event.deltaY > 0 ? 1.25 : 0.8, this.pointAt(event.offsetX, event.offsetY));
    };
  }

  pointAt(left, top) {
    const scale = this.view.size / this.size;
    return { x: this.view.x + (left - this.margin) * scale, y: this.view.y + (top - this.margin) * scale };
  }

  zoom(factor, around = this.pointAt(this.margin + this.size / 2, this.margin + this.size / 2)) {
    if (!this.frame) return;
    const size = Math.min(1, Math.max(this.view.size * factor, 4 / this.frame.side));
    const shrink = size / this.view.size;
    this.look({ x: around.x - (around.x - this.view.x) * shrink, y: around.y - (around.y - this.view.y) * shrink, size });
  }

  look({ x, y, size }) {
    size = Math.min(1, Math.max(size, 4 / this.frame.side));
    const inside = (value) => Math.min(Math.max(value, 0), 1 - size);
    this.view = { x: inside(x), y: inside(y), size };
    this.draw();
  }

  describe(point) {
    if (!this.frame) return;
    const { side, strips, cells, levels, cap } = this.frame;
    const [row, column] = point ? [point.y, point.x].map((share) => Math.floor(share * side)) : [-1, -1];
    this.readout.hidden = Math.min(row, column) < 0 || Math.max(row, column) >= side;
    if (this.readout.hidden) return;
    const down = (point.y - this.view.y) / this.view.size;
    this.readout.style.top = `${this.margin + down * this.size + (down > 0.3 ? -70 : 24)}px`;
    const name = (cell) => {
      const truth = strips.truth?.[cell] >= 0 ? `class ${this.data.classNames[strips.truth[cell]]}, ` : "";
      return `sample ${strips.samples[cell] + 1} (${truth}group ${strips.cluster[cell]})`;
    };
    const cell = Math.min(row, column) * side + Math.max(row, column);
    const level = cells ? levels.reduce((most, each, at) => (cells[at] === cell ? Math.max(most, each) : most), 0) : levels[row * side + column];
    const weight = `${level === 255 ? "≥" : ""}${Number(((level / 255) * cap).toPrecision(2))}`;
    this.readout.textContent = `${weight} between ${name(row)} and ${name(column)}`;
  }

  draw() {
    const { frame, data, view } = this;
    if (!frame) return;
    const outer = Math.min(this.observer.width, data.most);
    const strips = Object.keys(STRIP_NAMES).filter((name) => frame.strips[name]);
    this.margin = strips.length * (STRIP + 1) + 1;
    this.size = outer - this.margin;
    if (this.size < 20) return;
    const brightness = getComputedStyle(this.box).color.match(/[\d.]+/g)[1];
    const stops = INKS[brightness > 128 ? "dark" : "light"];
    const context = fitCanvas(this.canvas, outer, outer);
    const offset = Math.round(this.margin * (window.devicePixelRatio || 1));
    context.putImageData(this.paint(this.canvas.width - offset, inkTable(stops)), offset, offset);
    strips.forEach((name, at) => this.drawStrip(context, frame.strips[name], this.margin - (at + 1) * (STRIP + 1)));

    this.headline.textContent = frame.headline ?? "";
    this.legend.replaceChildren("0");
    add(this.legend, "span", "ramp").style.background = `linear-gradient(90deg,${stops.map((ink) => `rgb(${ink})`)})`;
    this.legend.append(`≥${Number(frame.cap.toPrecision(2))}`);
    if (outer > 380) add(this.legend, "span", "edges", strips.length > 1 ? `Margins: ${STRIP_NAMES[strips[1]]} outside, ${STRIP_NAMES[strips[0]]} inside` : `Margins: ${STRIP_NAMES[strips[0]]}`);
    this.legend.parentElement.style.maxWidth = `${outer}px`;
    this.describe(null);
    for (const button of this.waysOut) button.hidden = view.size >= 1;
    if (frame.note) this.box.dataset.note = frame.note;
    this.canvas.dataset.zoom = (1 / view.size).toFixed(2);
    if (this.follower.shown !== null) this.canvas.dataset.drawn = frame.stamp;
  }

  // Where several cells share a pixel, the strongest shows.
  paint(pixels, inks) {
    const { side, cells, levels } = this.frame;
    const scale = pixels / (side * this.view.size);
    // A lone link of one pixel is hard to see.
    const least = cells ? Math.round(1.6 * (window.devicePixelRatio || 1)) : 1;
    const spans = (origin) => {
      const edge = (cell) => Math.floor((cell - origin * side) * scale);
      const from = Int32Array.from({ length: side }, (_, cell) => Math.max(edge(cell), 0));
      return [from, from.map((_, cell) => Math.min(Math.max(edge(cell + 1), edge(cell) + least), pixels))];
    };
    const [[tops, bottoms], [lefts, rights]] = [spans(this.view.y), spans(this.view.x)];
    const strongest = new Uint8Array(pixels * pixels);
    const picture = new ImageData(pixels, pixels);
    const colours = new Uint32Array(picture.data.buffer).fill(inks[0]);
    const mark = (row, column, level) => {
      for (let y = tops[row]; y < bottoms[row]; y++)
        for (let at = y * pixels + lefts[column]; at < y * pixels + rights[column]; at++)
          if (strongest[at] < level) {
            strongest[at] = level;
            colours[at] = inks[level];
          }
    };
    for (let at = 0; at < levels.length; at++) {
      const cell = cells ? cells[at] : at;
      const row = Math.floor(cell / side);
      mark(row, cell % side, levels[at]);
      if (cells) mark(cell % side, row, levels[at]);
    }
    return picture;
  }

  drawStrip(context, groups, offset) {
    const groupAt = (origin, pixel) => groups[Math.floor((origin + ((pixel + 0.5) / this.size) * this.view.size) * groups.length)];
    for (const [origin, isAcross] of [[this.view.x, true], [this.view.y, false]]) {
      for (let from = 0, to = 1; from < this.size; to++) {
        if (to < this.size && groupAt(origin, to) === groupAt(origin, from)) continue;
        context.fillStyle = colourOf(this.data, groupAt(origin, from));
        if (isAcross) context.fillRect(this.margin + from, offset, to - from, STRIP);
        else context.fillRect(offset, this.margin + from, STRIP, to - from);
        from = to;
      }
    }
  }
}

export { Matrix };
