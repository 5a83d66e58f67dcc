// The keyboard's way round a drawing, and the pointer's way with drawings in which only whole groups are picked.

import { add } from "../shared.js";
import { hand } from "./hand.js";

const DRAG_FROM = 6; // px

// `rows()` gives the groups in order, each as { label, stops }, and a stop is { sample, label, hint }.
class Cursor {
  row = 0;
  place = -1; // on the group itself

  constructor(canvas, rows, redraw) {
    Object.assign(this, { canvas, rows, redraw, voice: add(canvas.parentElement, "div", "unseen") });
    this.voice.ariaLive = "polite";
    Object.assign(canvas, { tabIndex: 0, ariaDescription: "Arrow keys go through the groups. Space selects." });
    canvas.onfocus = () => canvas.matches(":focus-visible") && this.show();
    canvas.onblur = () => this.hide();
    canvas.addEventListener("pointerdown", () => this.hide());
    canvas.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey || !this.obey(event.key)) return;
      event.preventDefault();
      event.stopPropagation();
    };
  }

  get isShown() {
    return hand.keysOwner === this.canvas;
  }

  // What it stands on, if it is shown.
  get at() {
    const rows = this.isShown ? this.rows() : [];
    const row = rows[(this.row = Math.min(this.row, Math.max(rows.length - 1, 0)))];
    return row && (row.stops[Math.min(this.place, row.stops.length - 1)] ?? row);
  }

  show() {
    hand.keysOwner = hand.lastKeysOwner = this.canvas;
    const { at } = this;
    if (at) this.voice.textContent = at.hint ?? hand.title(at.label);
    hand.changed();
    this.redraw(at);
  }

  hide() {
    if (!this.isShown) return;
    hand.keysOwner = undefined;
    hand.changed();
  }

  obey(key) {
    const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[key];
    if (step) return this.step(...step);
    const { label, sample } = this.at ?? {};
    if (!(label >= 0)) return false;
    const action = {
      " ": () => (sample === undefined ? hand.toggleGroup(label) : hand.toggleSample(sample)),
      enter: () => (sample === undefined ? hand.choose(label, true) : hand.toggleSample(sample)),
      j: () => hand.join([label, ...hand.groups]),
      x: () => hand.actOn("split", [label]),
      m: () => hand.move(label),
      g: () => hand.move(undefined),
      i: () => sample === undefined || hand.act("inspect", { sample }),
    }[key.toLowerCase()];
    action?.();
    return Boolean(action);
  }

  step(down, across) {
    const rows = this.rows();
    if (this.isShown && rows.length) {
      this.row = Math.min(Math.max(this.row + down, 0), rows.length - 1);
      this.place = down ? -1 : Math.min(Math.max(this.place + across, -1), rows[this.row].stops.length - 1);
    }
    this.show();
    return true;
  }
}

// How strongly to draw a group: the others fade while some are selected or under the keyboard's cursor.
function emphasis(cursor) {
  const lit = [...hand.groups, cursor?.at?.label].filter((label) => label !== undefined);
  return (label) => (!lit.length || lit.includes(label) ? 1 : 0.25);
}

// A click selects a group, and a drag from one group to another joins them. `under(event)` gives { label, sample }.
function pickGroups(canvas, under) {
  let start;
  canvas.style.cursor = "pointer";
  canvas.onpointerdown = (event) => {
    start = { ...under(event), x: event.clientX, y: event.clientY };
  };
  canvas.onpointerup = (event) => {
    const [from, to] = [start, under(event)];
    start = undefined;
    if (!from || event.button) return;
    if (from.label === undefined) hand.clear();
    else if (Math.hypot(event.clientX - from.x, event.clientY - from.y) < DRAG_FROM) hand.toggleGroup(from.label, from.sample);
    else if (to) hand.join([to.label, from.label]);
  };
}

// The names in a drawing's key select their groups too.
function pickFromKey(key) {
  key.classList.add("pickable");
  key.onclick = ({ target, pointerType }) => {
    const label = target.closest("[data-group]")?.dataset.group;
    if (label !== undefined) hand.choose(Number(label), pointerType !== "touch");
  };
}

const wholeGroups = (frame) => frame?.sizes.flatMap((size, label) => (size ? [{ label, stops: [] }] : [])) ?? [];

export { Cursor, DRAG_FROM, emphasis, pickFromKey, pickGroups, wholeGroups };
