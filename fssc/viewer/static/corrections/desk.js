// Carries acts to the server, one at a time, and hands round what comes back (see ui/corrections/desk.py).

import { live } from "../live.js";
import { hand } from "./hand.js";
import { Kept } from "./kept.js";
import { Bar } from "./bar.js";

const SEND_AGAIN_AFTER = 700; // ms
const BODY_CLASSES = { "fssc-asking": "isAsking", "fssc-wide": "isWide" }; // explore.css lays the page out by these

class Desk {
  constructor(root) {
    this.kept = new Kept();
    this.bar = new Bar(root, this.kept);
    this.onKey = (event) => this.obey(event);
    window.addEventListener("keydown", this.onKey);
    this.stops = [hand.listen(() => this.draw()), live.listen(() => this.followSliders())];
    hand.send = () => this.send();
  }

  close() {
    window.removeEventListener("keydown", this.onKey);
    for (const stop of this.stops) stop();
    clearTimeout(this.timer);
    this.bar.box.remove();
    // The next page's desk may have opened already.
    if (hand.data !== this.data) return;
    Object.assign(hand, { data: undefined, waiting: [], moved: new Set() }).clear();
    document.body.classList.remove(...Object.keys(BODY_CLASSES));
    live.correcting = false;
  }

  update(data, host) {
    const before = this.data;
    Object.assign(this, { data, host });
    hand.data = data;
    if (data.ledger !== before?.ledger) {
      Object.assign(hand, { waiting: [], samples: new Set(), groups: [], moved: new Set() });
      this.bar.dismissed = data.note?.name;
    } else if (data.note?.name !== before.note?.name) hand.moved = new Set(data.note?.moved);
    if (data.ledger !== before?.ledger || data.taken > before.taken) {
      hand.waiting.shift();
      this.timer = clearTimeout(this.timer);
      this.send();
    }
    const records = data.kept && data.ledger !== before?.ledger ? this.kept.newerThan(data.kept.known) : [];
    if (data.kept) records.push(...this.kept.save(data.kept));
    if (records.length) hand.tell("kept", { records: Object.fromEntries(records) });
    for (const [name, flag] of Object.entries(BODY_CLASSES)) document.body.classList.toggle(name, Boolean(data[flag]));
    this.bar.box.classList.toggle("aloft", data.isAsking && Boolean(data.kept));
    hand.changed();
  }

  // A dropped connection, or a run that only a fragment had, loses the act. So it is sent until it has been taken.
  send(isAgain = false) {
    if (!hand.waiting.length || (this.timer && !isAgain)) return;
    const app = document.querySelector("[data-test-script-state]")?.dataset;
    const isFree = !app || (app.testScriptState === "notRunning" && app.testConnectionState === "CONNECTED");
    const act = { ...hand.waiting[0], ledger: this.data.ledger, number: this.data.taken + 1, time: performance.now() };
    if (isFree || !isAgain) this.host.send("act", act);
    this.timer = setTimeout(() => this.send(true), SEND_AGAIN_AFTER);
  }

  draw() {
    if (!this.data || hand.data !== this.data) return;
    live.correcting = this.data.isAsking || !hand.isEmpty || hand.waiting.length > 0;
    Object.assign(this.bar.box.dataset, { taken: this.data.taken, waiting: hand.waiting.length });
    this.bar.draw();
  }

  // At other settings the groups are other groups, and what moved is no longer true.
  followSliders() {
    const [before, now] = [this.position, `${live.at}`];
    this.position = now;
    if (before && before !== now && hand.data && (hand.groups.length || hand.moved.size)) this.bar.dismiss();
  }

  obey(event) {
    const [[target], key] = [event.composedPath(), event.key.toLowerCase()];
    if (!hand.data || document.querySelector("[role=dialog]")) return;
    if (key === "escape") {
      this.bar.saveName = undefined;
      return this.bar.dismiss();
    }
    if (target.matches?.("input:not([type=range]), textarea, select") || event.altKey || event.repeat) return;
    const [undo, redo] = [() => hand.data.canUndo && hand.act("undo"), () => hand.data.canRedo && hand.act("redo")];
    const none = () => hand.reply("reply");
    const asking = { u: undo, n: none, 0: none, s: () => hand.reply("skip") };
    for (let choice = 0; choice < 6; choice++) asking[choice + 1] = () => hand.reply("reply", choice);
    const action = (event.ctrlKey || event.metaKey ? { z: event.shiftKey ? redo : undo, y: redo } : hand.data.isAsking ? asking : {})[key];
    if (!action) return;
    event.preventDefault();
    action();
  }
}

export { Desk };
