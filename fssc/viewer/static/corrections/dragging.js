// The pointer on the rows of pictures: pointing, clicking and dragging. A finger drags after it has rested a moment.

import { add } from "../shared.js";
import { hand } from "./hand.js";
import { DRAG_FROM } from "./cursor.js";

const LONG_PRESS = 350; // ms
const SCROLL_EDGE = 90; // px

class Dragging {
  // `montage` has the `canvas`, and says what lies under a point.
  constructor(montage) {
    const { canvas, box } = (this.montage = montage);
    this.target = Object.assign(add(box, "div", "target"), { hidden: true });
    this.ghost = Object.assign(add(box, "div", "ghost small"), { hidden: true });
    this.splitter = Object.assign(add(box, "button", "splitter small", "Split in two"), { hidden: true, tabIndex: -1 });
    canvas.onpointerdown = (event) => event.button || this.press(event);
    canvas.onpointermove = (event) => (this.held ? this.drag(event) : event.pointerType === "touch" || this.point(montage.under(event)));
    canvas.onpointerup = (event) => this.release(event);
    canvas.onpointercancel = () => this.stop();
    canvas.oncontextmenu = (event) => this.held && event.preventDefault();
    canvas.addEventListener("touchmove", (event) => this.held?.isDragged && event.preventDefault(), { passive: false });
    canvas.ondblclick = (event) => {
      const sample = montage.under(event)?.sample;
      if (sample !== undefined) hand.act("inspect", { sample });
    };
    box.onpointerleave = () => this.held || this.point();
    this.splitter.onclick = () => {
      hand.actOn("split", [this.pointed.label]);
      this.point();
    };
  }

  point(spot) {
    const { canvas } = this.montage;
    const isHead = spot?.stops !== undefined && spot.label >= 0;
    this.pointed = spot;
    canvas.style.cursor = isHead && !hand.samples.size ? "grab" : spot && !spot.isBlank ? "pointer" : "";
    canvas.title = isHead ? `${spot.hint}. ${hand.samples.size ? "Click to move the selection here." : "Click to name or split it, or drag it onto another to join them."}` : "";
    this.outline(isHead && hand.samples.size ? spot : undefined);
    // It stays inside the head: over the pictures it would take the clicks meant for them. The bar splits smaller rows.
    this.splitter.hidden = !isHead || hand.samples.size > 0 || spot.size < 2 || spot.head < 60 || spot.height < 46;
    if (isHead) Object.assign(this.splitter.style, { left: `${spot.x + 7}px`, top: `${spot.y + Math.min(spot.height - 19, 43)}px`, width: `${spot.head - 10}px` });
    this.montage.enlarge(spot);
  }

  outline(spot) {
    this.target.hidden = !spot;
    if (spot) Object.assign(this.target.style, { left: `${spot.x}px`, top: `${spot.y}px`, width: `${spot.width}px`, height: `${spot.height}px` });
  }

  press(event) {
    const spot = this.montage.under(event);
    if (!spot) return;
    this.held = { spot, from: event, last: event, canDrag: spot.label >= 0 && !spot.more };
    this.montage.canvas.setPointerCapture(event.pointerId);
    if (event.pointerType === "touch") this.timer = setTimeout(() => this.lift(), LONG_PRESS);
  }

  lift() {
    const { held } = this;
    if (!held?.canDrag) return;
    const { sample } = held.spot;
    Object.assign(held, { isDragged: true, samples: sample === undefined ? undefined : [...new Set([sample, ...(hand.samples.has(sample) ? hand.samples : [])])] });
    this.point();
    this.follow();
  }

  drag(event) {
    const { held } = this;
    held.last = event;
    const hasLeft = Math.hypot(event.clientX - held.from.clientX, event.clientY - held.from.clientY) > DRAG_FROM;
    if (!held.isDragged && hasLeft && event.pointerType !== "touch") this.lift();
  }

  // The group that a drop here would go to. In the row of single pictures, each is a group.
  destination(event) {
    const spot = this.montage.under(event);
    const onto = spot?.row?.label >= 0 ? spot.row : spot;
    return onto?.label >= 0 && (onto.label !== this.held.spot.label || this.held.samples?.length > 1) ? onto : undefined;
  }

  // Once a frame, so that the page scrolls on while the pointer rests near its edge.
  follow() {
    if (!this.held?.isDragged) return;
    const { last, samples, spot } = this.held;
    const top = document.querySelector(".st-key-board")?.getBoundingClientRect().bottom ?? 0;
    const push = Math.max(last.clientY - innerHeight + SCROLL_EDGE / 2, 0) - Math.max(top - last.clientY, 0);
    document.querySelector("[data-testid=stMain]")?.scrollBy(0, Math.min(Math.max(push, -SCROLL_EDGE), SCROLL_EDGE) / 3);
    const onto = this.destination(last);
    const what = samples ? `Move ${hand.counted(samples.length)}` : `Join ${hand.title(spot.label)}`;
    Object.assign(this.ghost, { hidden: false, textContent: `${what} to ${onto ? hand.title(onto.label) : "…"}` });
    Object.assign(this.ghost.style, { left: `${Math.min(last.clientX + 12, innerWidth - 200)}px`, top: `${last.clientY - 40}px` });
    this.outline(onto);
    requestAnimationFrame(() => this.follow());
  }

  release(event) {
    if (!this.held) return;
    const { spot, isDragged, samples } = this.held;
    const onto = isDragged && this.destination(event);
    this.stop();
    if (!isDragged) this.click(spot, event);
    else if (onto && samples) hand.move(onto.label, samples);
    else if (onto) hand.join([onto.label, spot.label]);
  }

  click(spot, { shiftKey, pointerType }) {
    if (spot.more) return this.montage.unfold(spot.row);
    if (spot.isBlank) return hand.clear();
    if (spot.stops) return spot.label >= 0 && hand.choose(spot.label, pointerType !== "touch");
    const samples = spot.row.stops.map(({ sample }) => sample);
    const ends = [samples.indexOf(this.anchor), samples.indexOf(spot.sample)].sort((one, other) => one - other);
    if (shiftKey && ends[0] >= 0) hand.select(samples.slice(ends[0], ends[1] + 1));
    else hand.toggleSample(spot.sample);
    this.anchor = spot.sample;
  }

  stop() {
    clearTimeout(this.timer);
    this.held = undefined;
    this.ghost.hidden = this.target.hidden = true;
  }
}

export { Dragging };
