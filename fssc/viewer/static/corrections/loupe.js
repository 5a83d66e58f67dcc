// The picture under the pointer, large and with its name. The thumbnail shows at once, and the file's own pixels follow.

import { add, drawTile, fitCanvas } from "../shared.js";
import { hand } from "./hand.js";

const LOUPE_SIDE = 260;
const DWELL = 350; // ms before the server is asked

class Loupe {
  constructor(root) {
    this.box = Object.assign(add(root, "div", "loupe"), { hidden: true });
    this.canvas = add(this.box, "canvas");
    this.caption = add(this.box, "div", "small");
    this.hide = () => this.show();
    window.addEventListener("scroll", this.hide, true);
    hand.loupe = this;
  }

  close() {
    window.removeEventListener("scroll", this.hide, true);
    clearTimeout(this.timer);
    if (hand.loupe === this) hand.loupe = undefined;
    this.box.remove();
  }

  async update(data, host) {
    Object.assign(this, { data, host });
    if (!data.sharp) return;
    const picture = Object.assign(new Image(), { src: data.sharp.picture });
    await picture.decode();
    this.sharp = { ...data.sharp, picture };
    if (this.tile) this.paint();
  }

  get isSharp() {
    return this.sharp?.sample === this.tile.sample && this.sharp.dataset === this.data.dataset;
  }

  // `tile` has the `sheet`, the picture's place `at` on it, its `sample` and `hint`, and its `rectangle` in the window.
  show(tile) {
    if (tile?.sample === this.tile?.sample) return;
    clearTimeout(this.timer);
    this.tile = tile;
    this.box.hidden = !tile;
    if (!tile) return;
    this.paint();
    this.caption.textContent = tile.hint;
    // Above or below its row, so that the pictures beside it stay in sight.
    const [{ left, top, bottom }, { offsetWidth, offsetHeight }] = [tile.rectangle, this.box];
    this.box.style.left = `${Math.max(Math.min(left, innerWidth - offsetWidth - 20), 0)}px`;
    this.box.style.top = `${top > offsetHeight + 70 ? top - offsetHeight - 6 : bottom + 6}px`;
    if (this.data.hasFiles && !this.isSharp) this.timer = setTimeout(() => this.ask(), DWELL);
  }

  ask() {
    const isBusy = hand.waiting.length || document.querySelector("[data-test-script-state]")?.dataset.testScriptState !== "notRunning";
    if (isBusy) this.timer = setTimeout(() => this.ask(), 50);
    else this.host.send("wanted", { sample: this.tile.sample, dataset: this.data.dataset });
  }

  paint() {
    const { sheet, at } = this.tile;
    const side = this.data.hasFiles ? LOUPE_SIDE : Math.min(3 * Math.max(sheet.width, sheet.height), LOUPE_SIDE);
    const [width, height] = [side * Math.min(sheet.shapes[at], 1), side / Math.max(sheet.shapes[at], 1)].map(Math.ceil);
    const context = fitCanvas(this.canvas, width, height);
    if (this.isSharp) context.drawImage(this.sharp.picture, 0, 0, width, height);
    else drawTile(context, sheet, at, 0, 0, width, height);
    this.box.dataset.sharp = this.isSharp;
  }
}

export { Loupe };
