// What the live components share: where the sliders stand, and the frames prepared for them (see ui/live/).
// board.js moves the position, feed.js brings frames, and the drawings follow.

import { loadSheet } from "./shared.js";

const MOST_BYTES = 48e6;

class Live {
  context = "";
  steps = []; // each slider's values
  at = []; // where the sliders are
  held = -1; // the slider that has moved and is not yet let go
  inStep = true; // whether the server has answered every move
  extras = {}; // what comes apart from the frames: the curve of the count
  bases = {}; // what each extra holds for
  correcting = false; // whether the visitor is giving answers, each of which outdates all frames
  moves = 0;
  frames = new Map();
  parts = new Map(); // what frames share, and name as their `look` (the damaged samples) and their `rival` (its score)
  listeners = new Set();
  followers = new Set();
  boards = 0;
  fed; // the feed's last answer, while there is a feed
  isStopped = false; // whether the visitor has stopped the run that would bring the frame
  sending; // a promise, until the host has sent what it was given

  key(values, context = this.context) {
    return `${context}|${values}`;
  }

  get frame() {
    return this.frames.get(this.key(this.at));
  }

  get isDrawn() {
    return Boolean(this.frame) && (Boolean(this.frame.failure) || [...this.followers].every(({ dataset, shown }) => !dataset || shown));
  }

  along(axis) {
    return this.steps[axis].map((value) => this.at.with(axis, value));
  }

  // In steps, from the sliders' position. Frames that neither slider can reach alone are the farthest.
  distance({ context, values }) {
    const apart = values.map((value, axis) => Math.abs(this.steps[axis]?.indexOf(value) - this.steps[axis]?.indexOf(this.at[axis])));
    if (context !== this.context) return 2e6;
    return apart.reduce((sum, each) => sum + each, 0) + (apart.filter(Boolean).length > 1 ? 1e6 : 0);
  }

  receive(context, frames) {
    for (const frame of frames) {
      const bytes = [frame.matrix?.cells, frame.matrix?.levels, frame.labels, frame.wrong].reduce((sum, text) => sum + (text?.length ?? 0), 2e4);
      const key = this.key(frame.values, context);
      if (!this.frames.has(key)) this.frames.set(key, { ...frame, context, key, bytes });
    }
    let bytes = 0;
    for (const frame of [...this.frames.values()].sort((one, other) => this.distance(one) - this.distance(other))) {
      bytes += frame.bytes;
      if (bytes > MOST_BYTES && !frames.some((each) => this.key(each.values, context) === frame.key)) this.frames.delete(frame.key);
    }
    this.changed();
  }

  receiveParts(parts) {
    const arrivals = Object.entries(parts).map(async ([key, part]) => {
      this.parts.set(key, undefined); // held, though not yet decoded
      this.parts.set(key, part.sheet ? { ...part, sheet: await loadSheet(part.sheet) } : part);
      this.changed();
    });
    return Promise.all(arrivals);
  }

  isWhole(frame) {
    return Boolean(frame) && [frame.look, frame.rival].every((key) => !key || this.parts.has(key));
  }

  changed() {
    this.pendingDraw ??= requestAnimationFrame(() => {
      this.pendingDraw = undefined;
      for (const listener of this.listeners) listener();
    });
  }

  listen(listener) {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }
}

const live = (window.fsscLive ??= new Live());

// Keeps one drawing on the frame at the sliders. While there is none, the drawing fades and bears no stamp.
class Follower {
  constructor(box, show) {
    Object.assign(this, { box, show, look: {} });
    this.stopListening = live.listen(() => this.check());
    live.followers.add(this);
  }

  close() {
    this.stopListening();
    live.followers.delete(this);
  }

  // A drawing of the samples themselves says which look it holds. It finds any other in `look`.
  follow(dataset, ownLook) {
    Object.assign(this, { dataset, ownLook, shown: undefined });
    this.check();
  }

  check() {
    if (!this.dataset) return;
    const look = (this.ownLook ?? live.frame?.look) === live.frame?.look ? {} : live.parts.get(live.frame?.look);
    const frame = look && live.frame?.dataset === this.dataset && !live.frame.failure ? live.frame : null;
    if (frame === this.shown) return;
    this.shown = frame;
    if (frame) this.look = look;
    this.box.classList.toggle("pending", !frame);
    this.box.ariaBusy = !frame;
    if (frame) this.show(frame);
    else for (const part of [this.box, ...this.box.querySelectorAll("[data-drawn]")]) delete part.dataset.drawn;
  }
}

export { Follower, live, MOST_BYTES };
