// A cube's clusters as a map of the scene, beside the true map, over each cluster's mean spectrum.

import { add, colourOf, fillKey, fitCanvas, onWidthChange, unpack } from "./shared.js";
import { Follower } from "./live.js";
import { hand } from "./corrections/hand.js";
import { Cursor, emphasis, pickFromKey, pickGroups, wholeGroups } from "./corrections/cursor.js";

const MOST_MAP_HEIGHT = 330;
const SPECTRA_HEIGHT = 170;

class Scene {
  constructor(root) {
    this.box = add(root, "div", "scene");
    const maps = add(this.box, "div", "panels");
    [this.found, this.truth] = ["Found", "True"].map((title) => {
      const holder = add(maps, "div", "panel map");
      add(holder, "b", "small", title);
      return Object.assign(add(holder, "canvas"), { role: "img", ariaLabel: `${title}: a map of the scene` });
    });
    this.key = add(this.box, "div", "small key");
    this.spectra = Object.assign(add(this.box, "canvas"), { role: "img", ariaLabel: "Each group's mean spectrum" });
    this.found.role = "application";
    this.cursor = new Cursor(this.found, () => wholeGroups(this.follower.shown), () => {});
    pickFromKey(this.key);
    pickGroups(this.found, ({ offsetX, offsetY }) => {
      const [[height, width], frame] = [this.data.shape, this.follower.shown];
      const at = this.cells.indexOf(Math.floor((offsetY / this.found.clientHeight) * height) * width + Math.floor((offsetX / this.found.clientWidth) * width));
      return frame && at >= 0 ? { label: unpack(frame.labels, Int32Array)[at], sample: this.samples[at] } : undefined;
    });
    this.stopListening = hand.listen(() => this.draw());
    this.follower = new Follower(this.box, () => this.draw());
    this.observer = onWidthChange(this.box, () => this.draw());
  }

  close() {
    this.stopListening();
    this.follower.close();
    this.observer.disconnect();
    this.box.remove();
  }

  update(data) {
    Object.assign(this, { data, cells: unpack(data.cells, Int32Array), samples: unpack(data.samples, Int32Array) });
    this.truth.parentElement.hidden = !data.truth;
    if (data.truth) this.paint(this.truth, data.truth);
    this.follower.follow(data.live);
  }

  paint(canvas, packed, strength = () => 1) {
    const [height, width] = this.data.shape;
    const picture = new ImageData(width, height);
    const inks = [this.data.neutral, ...this.data.colours].map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
    unpack(packed, Int32Array).forEach((group, at) => {
      picture.data.set(inks[1 + (group % this.data.colours.length)], 4 * this.cells[at]);
      picture.data[4 * this.cells[at] + 3] = 255 * strength(group, at);
    });
    Object.assign(canvas, { width, height }).getContext("2d").putImageData(picture, 0, 0);
    canvas.style.maxWidth = `${(MOST_MAP_HEIGHT * width) / height}px`;
  }

  draw() {
    const frame = this.follower.shown;
    if (!frame) return;
    const strength = emphasis(this.cursor);
    // What has just moved stands out, until something is selected.
    const showsMoved = hand.moved.size && hand.isEmpty && !this.cursor.isShown;
    this.paint(this.found, frame.labels, showsMoved ? (_, at) => (hand.moved.has(this.samples[at]) ? 1 : 0.45) : strength);
    fillKey(this.key, this.data, frame, false);
    const [width, { color, fontFamily }] = [this.observer.width, getComputedStyle(this.box)];
    const context = fitCanvas(this.spectra, width, SPECTRA_HEIGHT);
    const values = frame.spectra.flat();
    const [low, high, left, bottom] = [Math.min(...values), Math.max(...values), 46, SPECTRA_HEIGHT - 20];
    frame.spectra.forEach((spectrum, label) => {
      context.beginPath();
      spectrum.forEach((value, band) => context.lineTo(left + (band / (spectrum.length - 1)) * (width - left), bottom - ((value - low) / (high - low || 1)) * (bottom - 6)));
      Object.assign(context, { strokeStyle: colourOf(this.data, label), globalAlpha: strength(label), lineWidth: 1.6 }).stroke();
    });
    Object.assign(context, { fillStyle: color, globalAlpha: 1, font: `12px ${fontFamily}` });
    context.fillText(high, 0, 12, left - 4);
    context.fillText(low, 0, bottom, left - 4);
    context.fillText(`Each group's mean spectrum, from band 1 to ${this.data.bands}`, left, SPECTRA_HEIGHT - 4);
    this.box.dataset.drawn = frame.stamp;
  }
}

export { Scene };
