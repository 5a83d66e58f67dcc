// What the drawings share while the visitor corrects them: the selection, and the way to the server (desk.js).

import { add } from "../shared.js";
import { live } from "../live.js";

class Hand {
  samples = new Set(); // selected, or else
  groups = []; // selected, by their numbers on screen
  touched; // the sample that was last clicked
  moved = new Set(); // by the last act
  data; // the server's latest word, while a desk is on the page
  waiting = []; // acts that the server has not yet taken
  keysOwner; // the drawing whose keys are in use
  listeners = new Set();

  listen(listener) {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  changed() {
    for (const listener of this.listeners) listener();
  }

  get isEmpty() {
    return !this.samples.size && !this.groups.length;
  }

  title(label) {
    return live.frame?.groupNames[label] || `Group ${label}`;
  }

  counted(count) {
    return `${count.toLocaleString("en")} ${this.data.noun}${count === 1 ? "" : "s"}`;
  }

  clear() {
    Object.assign(this, { samples: new Set(), groups: [], touched: undefined });
    this.changed();
  }

  select(samples, isSelected = true) {
    for (const sample of samples) this.samples[isSelected ? "add" : "delete"](sample);
    Object.assign(this, { groups: [], touched: this.samples.size === 1 ? [...this.samples][0] : undefined });
    this.changed();
  }

  toggleSample(sample) {
    this.select([sample], !this.samples.has(sample));
  }

  toggleGroup(label, touched) {
    this.groups = this.groups.includes(label) ? this.groups.filter((each) => each !== label) : [...this.groups, label];
    Object.assign(this, { samples: new Set(), touched });
    this.changed();
  }

  // With samples in hand, a group is where they go. Otherwise it is selected, and may be named.
  choose(label, mayType) {
    if (this.samples.size) return this.move(label);
    this.toggleGroup(label);
    if (mayType && this.groups.length === 1) this.startNaming?.();
  }

  // The selection stays.
  tell(kind, details) {
    if (!this.data) return;
    this.waiting.push({ kind, ...details });
    this.send();
  }

  act(kind, details = {}) {
    this.tell(kind, details);
    this.clear();
  }

  actOn(kind, labels, details = {}) {
    if (live.frame) this.act(kind, { groups: labels.map((label) => live.frame.members[label]), ...details });
  }

  // Without a group, to a new one.
  move(label, samples = [...this.samples]) {
    if (samples.length) this.actOn("move", label === undefined ? [] : [label], { samples });
  }

  // The first keeps its place.
  join(labels) {
    if (new Set(labels).size > 1) this.actOn("merge", [...new Set(labels)]);
  }

  // A key that is held down, or pressed twice, must not answer a question that was never seen.
  reply(kind, choice = null) {
    const question = this.data?.question;
    if (!question || this.waiting.length || choice >= question.options.length) return;
    this.act(kind, { sample: question.sample, options: question.options, choice });
  }
}

const hand = (window.fsscHand ??= new Hand());
const MOVED_INK = "#F5B800";
const accentOf = (element) => getComputedStyle(element).getPropertyValue("--st-primary-color");
const addPicture = (parent, src, alt) => Object.assign(add(parent, "img"), { src, alt, title: alt, draggable: false });
const addTool = (parent, text, onclick) => Object.assign(add(parent, "button", "", text), { onclick });

export { accentOf, addPicture, addTool, hand, MOVED_INK };
