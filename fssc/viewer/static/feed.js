// Asks the server for the frames along the sliders, nearest first. It draws nothing.

import { add } from "./shared.js";
import { live, MOST_BYTES } from "./live.js";
import { isServerFree } from "./dashboard/host.js";
import { watch } from "./dashboard/watchdog.js";

const MOST_A_REQUEST = 40;
const TAP = 50; // ms. A shorter press is let go before an answer could come, and the move itself brings the frame.
const QUIET_AFTER_A_CLICK = 600;
const NEAR = 3; // steps. The frames this near come before the curve of the count.
const LOST = 2000; // ms. With no answer and no script running for so long, the request or its answer was lost.
const GIVE_UP = 15000; // ms. Even the news that a script has ended may be lost, and a request only queues behind a real one.

class Feed {
  constructor(root) {
    this.box = add(root, "div", "feed");
    Object.assign(this, { notBefore: 0, quietUntil: 0, pause: 0, touchedAt: 0, confirmedAt: 0, askedAt: 0, awaitedUntil: 0 });
    this.box.isPaused = () => performance.now() < Math.max(this.notBefore, this.quietUntil); // for tests
    this.stopListening = live.listen(() => this.ask());
    // Streamlit removes a board whose message was lost.
    this.stopWatching = watch(() => !live.boards, (time) => this.host.send("request", { lacksBoard: true, context: "", time }));
    // A request sent just after a click elsewhere could hold that click up, or undo a change of page.
    this.hush = (event) => {
      document.body.classList.remove("fssc-ahead");
      if (!event.composedPath().some((part) => part.dataset?.live)) this.quietUntil = performance.now() + QUIET_AFTER_A_CLICK;
      // What a widget of Streamlit's reports may be lost. Any request reports it again, so one must follow.
      if (event.target.shadowRoot) return;
      this.touchedAt = performance.now();
      live.changed();
    };
    // One that came just before the click must leave first.
    this.postpone = async (event) => {
      if (!live.sending) return;
      const [target] = event.composedPath();
      event.preventDefault();
      event.stopImmediatePropagation();
      await live.sending;
      target.dispatchEvent(new event.constructor("click", event));
    };
    window.addEventListener("click", this.postpone, true);
    this.wake = () => this.ask();
    document.addEventListener("visibilitychange", this.wake);
    this.events = ["pointerdown", "pointerup", "keydown", "change", "drop", "popstate"];
    for (const name of this.events) window.addEventListener(name, this.hush, true);
  }

  close() {
    for (const name of this.events) window.removeEventListener(name, this.hush, true);
    window.removeEventListener("click", this.postpone, true);
    document.removeEventListener("visibilitychange", this.wake);
    this.stopListening();
    this.stopWatching();
    clearTimeout(this.timer);
    if (live.fed === this.data) live.fed = undefined;
    document.body.classList.remove("fssc-ahead");
    this.box.remove();
  }

  update(data, host) {
    if (data.id === this.data?.id) return;
    if (data.scope !== live.scope) Object.assign(live, { scope: data.scope, parts: new Map() });
    live.receiveParts(data.parts ?? {});
    Object.assign(this, { data, host, busySince: undefined });
    live.fed = data;
    if (data.opens) document.body.classList.remove("fssc-ahead");
    else this.confirmedAt = this.askedAt;
    for (const [name, basis] of Object.entries(data.bases)) if (live.bases[name] !== basis) delete live.extras[name];
    Object.assign(live.extras, data.extras);
    live.bases = data.bases;
    // The frame that follows an answer is painted without waiting for the board.
    if (data.opens && live.key(data.frames[0].values) === live.key(live.at)) live.context = data.context;
    this.pause = data.busy ? Math.min(2 * this.pause + 100, 2000) : 0;
    this.notBefore = performance.now() + this.pause;
    this.awaitedUntil = 0;
    live.receive(data.context, data.frames ?? []);
  }

  wanted() {
    const axes = live.held >= 0 ? [live.held] : live.correcting ? [] : [...live.steps.keys()];
    const near = axes.flatMap((axis) => {
      const here = live.steps[axis].indexOf(live.at[axis]);
      return live.along(axis).map((values, step) => ({ values, axis, distance: Math.abs(step - here) }));
    });
    // Stop short of what the store would drop again.
    let [bytes, size] = [0, 0];
    return [{ values: live.at, distance: 0 }, ...near.filter(({ axis, distance }) => distance && distance <= this.data.reach[axis])]
      .sort((one, other) => one.distance - other.distance)
      .filter(({ values }) => {
        const frame = live.frames.get(live.key(values));
        size = Math.max(size, frame?.bytes ?? 0);
        bytes += frame?.bytes ?? size;
        return !live.isWhole(frame) && bytes < 0.8 * MOST_BYTES;
      })
      .map(({ values }) => values);
  }

  ask() {
    clearTimeout(this.timer);
    const [isFed, held, now] = [this.data.context === live.context, live.held >= 0, performance.now()];
    const urgent = isFed && !live.frame && !live.isStopped;
    const looksAhead = isFed && Boolean(live.frame) && !document.hidden;
    const wanted = isFed ? this.wanted() : [];
    const isNearReady = !wanted.length || live.distance({ context: live.context, values: wanted[0] }) > NEAR;
    const extras = held || !looksAhead ? [] : Object.keys(live.bases).filter((name) => !live.extras[name] && (isNearReady || name !== "counts"));
    this.box.dataset.prepared = isFed && !wanted.length && !extras.length && Boolean(live.frame);
    const awaitsRun = !held && !(isFed && live.inStep); // the board sees to that (dashboard/watched_board.js)
    const needsFrames = urgent ? !held || (this.data.reach[live.held] && !document.hidden) : looksAhead && wanted.length + extras.length;
    const needsNews = !held && !live.isStopped && (awaitsRun || this.touchedAt > this.confirmedAt);
    this.busySince = isServerFree() || !(needsFrames || needsNews) ? undefined : (this.busySince ?? now);
    if (!needsFrames && !needsNews) return;
    if (this.busySince && this.awaitedUntil) this.awaitedUntil += Math.min(now - this.lookedAt, LOST);
    this.lookedAt = now;
    const early = awaitsRun || now < this.awaitedUntil || now < (urgent && held ? live.heldSince + TAP : Math.max(this.notBefore, this.quietUntil));
    this.timer = setTimeout(() => this.ask(), 15);
    if (this.busySince ? now < this.busySince + GIVE_UP : early) return;
    // page.css hides Streamlit's "running" sign, until the next real move.
    if (!this.busySince && (held || !urgent)) document.body.classList.add("fssc-ahead");
    Object.assign(this, { askedAt: now, awaitedUntil: now + LOST, busySince: undefined });
    const request = { context: live.context, wanted: urgent ? [live.at] : wanted.slice(0, looksAhead ? MOST_A_REQUEST : 0), urgent, held };
    this.host.send("request", { ...request, extras, parts: [...live.parts.keys()], time: now });
  }
}

export { Feed };
