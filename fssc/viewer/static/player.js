// Tracks in the image plane: whole, or played as points with short trails, over the video's frames if there are any.

import { add, addButton, colourOf, cross, disc, fillKey, fitCanvas, marker, onWidthChange, unpack } from "./shared.js";
import { Follower } from "./live.js";
import { hand, MOVED_INK } from "./corrections/hand.js";
import { Cursor, emphasis, pickFromKey, pickGroups, wholeGroups } from "./corrections/cursor.js";

const TRAIL = 5;
const ABOVE_A_VIDEO = 385; // px of the first screen that the sliders, the heading and the controls take
const REACH = 40; // px from a point within which a click picks its group
const FASTEST_FPS = 15; // clips last about a second, and are hard to follow at full speed

// A play button and a handle. `show` runs on every step, also while the handle is being dragged.
class Scrubber {
  constructor(parent, name, interval, show) {
    this.bar = add(parent, "div", "bar");
    this.button = addButton(this.bar, "▶ Play", "Play or pause", () => (this.timer ? this.pause() : this.play()));
    this.handle = add(this.bar, "input");
    Object.assign(this.handle, { type: "range", min: 0, value: 0, ariaLabel: name });
    this.handle.oninput = () => {
      this.pause();
      show();
    };
    Object.assign(this, { interval, show });
  }

  get position() {
    return Number(this.handle.value);
  }

  play() {
    this.button.textContent = "❚❚ Pause";
    this.timer = setInterval(() => {
      this.handle.value = (this.position + 1) % (Number(this.handle.max) + 1);
      this.show();
    }, this.interval);
  }

  pause() {
    this.timer = clearInterval(this.timer);
    this.button.textContent = "▶ Play";
  }
}

class Player {
  constructor(root) {
    this.box = add(root, "div", "player");
    this.panels = add(this.box, "div", "panels");
    this.whole = true;
    this.scrubber = new Scrubber(this.box, "Frame", 90, () => this.show(false));
    this.counter = add(this.scrubber.bar, "span", "small counter");
    addButton(this.scrubber.bar, "Whole tracks", "Show every track from start to end", () => {
      this.scrubber.pause();
      this.scrubber.handle.value = 0;
      this.show(true);
    });
    this.besideButton = addButton(this.scrubber.bar, "Beside the truth", "Show the true groups too", () => {
      this.beside = this.besideButton.ariaPressed = !this.beside;
      this.arrange();
    });
    this.follower = new Follower(this.box, (frame) => {
      this.points = unpack(this.follower.look.points ?? this.data.points, Float32Array);
      this.colour(this.views[0], frame);
      this.draw();
    });
    this.observer = onWidthChange(this.box, () => this.draw());
    this.stopListening = hand.listen(() => this.data?.live && this.draw());
  }

  close() {
    this.stopListening();
    this.follower.close();
    this.observer.disconnect();
    this.scrubber.pause();
    this.box.remove();
  }

  update(data) {
    const isNew = data.live ? data.live !== this.data?.live : this.data?.points !== data.points;
    Object.assign(this, { data, points: unpack(data.points, Float32Array) });
    this.scrubber.handle.max = data.frames - 1;
    this.box.classList.toggle("filmed", Boolean(data.fps));
    for (const part of this.scrubber.bar.children) part.hidden = Boolean(data.lines); // paths share no frames to play
    this.besideButton.hidden = !data.beside;
    this.samples = data.samples && unpack(data.samples, Int32Array);
    if (isNew) {
      this.pictures = data.pictures.map((src, at) => Object.assign(new Image(), { src, onload: () => at || this.draw() }));
      this.scrubber.pause();
      this.scrubber.interval = data.fps ? 1000 / Math.min(data.fps, FASTEST_FPS) : 90;
      this.scrubber.handle.value = 0;
      this.whole = !data.fps;
      if (data.fps && !matchMedia("(prefers-reduced-motion: reduce)").matches) this.scrubber.play();
    }
    this.arrange();
  }

  arrange() {
    const { data } = this;
    this.panels.replaceChildren();
    this.views = [...data.panels, ...(this.beside && data.beside ? [data.beside] : [])].map((panel) => {
      const holder = add(this.panels, "div", "panel");
      const view = { title: panel.title, bare: panel.bare, key: add(holder, "div", "small key"), canvas: add(holder, "canvas") };
      Object.assign(view.canvas, { role: "img", ariaLabel: `${panel.title}: ${data.lines ?? "tracks in the image plane"}` });
      if (typeof panel.labels === "string") this.colour(view, panel);
      return view;
    });
    if (data.live) this.makePickable(this.views[0]);
    this.follower.follow(data.live, data.look);
    this.draw();
  }

  makePickable(view) {
    view.canvas.role = "application";
    view.cursor = new Cursor(view.canvas, () => wholeGroups(this.follower.shown), () => {});
    pickFromKey(view.key);
    if (this.data.lines) return void (view.canvas.onclick = (event) => this.pickLine(view.canvas, event));
    pickGroups(view.canvas, ({ offsetX, offsetY }) => {
      const apart = view.heads.map((head) => (head ? Math.hypot(head[0] - offsetX, head[1] - offsetY) : Infinity));
      const track = apart.reduce((nearest, each, at) => (each < apart[nearest] ? at : nearest), 0);
      return this.follower.shown && apart[track] < REACH ? { label: view.groups[track], sample: this.samples[track] } : undefined;
    });
  }

  pickLine(canvas, { offsetX, offsetY }) {
    const [left, top, width] = this.data.bounds;
    const scale = canvas.clientWidth / width;
    let [nearest, least] = [-1, REACH];
    for (let at = 0; at < this.points.length; at += 2) {
      const apart = Math.hypot((this.points[at] - left) * scale - offsetX, (this.points[at + 1] - top) * scale - offsetY);
      if (apart < least) [nearest, least] = [Math.floor(at / (2 * this.data.frames)), apart];
    }
    if (nearest < 0) hand.clear();
    else hand.toggleSample(this.samples[nearest]);
  }

  colour(view, source) {
    Object.assign(view, { groups: unpack(source.labels, Int32Array), wrong: source.wrong && unpack(source.wrong, Uint8Array) });
    fillKey(view.key, this.data, source);
    view.key.prepend(add(view.key, "b", "", view.title));
  }

  show(whole) {
    this.whole = whole;
    this.draw();
  }

  draw() {
    const { data, scrubber } = this;
    const [left, top, width, height] = data.bounds;
    const picture = this.pictures[Math.min(scrubber.position, this.pictures.length - 1)];
    const frame = this.follower.shown;
    for (const view of this.views) {
      const scale = Math.min(view.canvas.parentElement.clientWidth / width, (data.most ?? Math.max(innerHeight - ABOVE_A_VIDEO, 260)) / height);
      if (!(scale > 0)) return;
      const context = fitCanvas(view.canvas, width * scale, height * scale);
      if (picture?.naturalWidth) {
        context.globalAlpha = data.fps ? 0.9 : 0.55;
        context.drawImage(picture, 0, 0, width * scale, height * scale);
      }
      const place = (track, moment) => {
        const at = 2 * (track * data.frames + moment);
        return [(this.points[at] - left) * scale, (this.points[at + 1] - top) * scale];
      };
      // The video plays on while a setting is worked out, but without the clusters of the one before.
      const isPending = data.live && !frame && view === this.views[0];
      view.heads = view.bare ? [] : this.drawTracks(context, place, isPending ? {} : view, Math.min(Math.max((width * scale) / 200, 1.8), 4.2));
    }
    this.counter.textContent = this.whole ? `${data.frames} frames` : `Frame ${scrubber.position + 1}`;
    if (frame) this.box.dataset.drawn = frame.stamp;
  }

  // One path a group: thousands of separate strokes would be too slow to play. Gives where each track's mark is.
  drawTracks(context, place, { groups, wrong, cursor }, radius) {
    const [now, { frames }] = [this.scrubber.position, this.data];
    const [first, last] = this.whole ? [0, frames - 1] : [Math.max(now - TRAIL, 0), now];
    const [paths, crosses, rings, picked, marks] = [new Map(), new Path2D(), new Path2D(), new Path2D(), []];
    const strength = cursor ? emphasis(cursor) : () => 1;
    for (let track = 0; track < this.points.length / (2 * frames); track++) {
      const group = groups?.[track] ?? -1;
      if (!paths.has(group)) paths.set(group, { trails: new Path2D(), heads: new Path2D() });
      const { trails, heads } = paths.get(group);
      const line = cursor && hand.samples.has(this.samples[track]) ? picked : trails;
      let [head, joined] = [null, false];
      for (let frame = first; frame <= last; frame++) {
        const [x, y] = place(track, frame);
        const seen = !Number.isNaN(x + y);
        if (seen) line[joined ? "lineTo" : "moveTo"](x, y);
        // A whole track is marked where it starts, which is where the backdrop shows it.
        if (seen && (this.whole ? !head : frame === now)) head = [x, y];
        joined = seen;
      }
      if (head) heads.addPath(marker(...head, group, radius));
      if (head && wrong?.[track]) crosses.addPath(cross(...head, 5));
      if (head && cursor && hand.moved.has(this.samples[track])) rings.addPath(disc(...head, radius + 3));
      marks.push(head);
    }
    for (const [group, { trails, heads }] of paths) {
      Object.assign(context, { strokeStyle: colourOf(this.data, group), globalAlpha: 0.6 * strength(group), lineWidth: radius / 2.6 }).stroke(trails);
      if (this.data.fps) Object.assign(context, { strokeStyle: "white", globalAlpha: 0.9 * strength(group), lineWidth: 1.5 }).stroke(heads);
      Object.assign(context, { fillStyle: colourOf(this.data, group), globalAlpha: strength(group) }).fill(heads);
    }
    Object.assign(context, { strokeStyle: this.data.error, globalAlpha: 1, lineWidth: 1.8 }).stroke(crosses);
    Object.assign(context, { strokeStyle: MOVED_INK }).stroke(rings);
    Object.assign(context, { strokeStyle: getComputedStyle(this.box).color, lineWidth: 2.5 }).stroke(picked);
    return marks;
  }
}

export { Player };
