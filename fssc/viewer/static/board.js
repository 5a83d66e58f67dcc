// The sliders, each under a curve of the score along it; the scores at their position; and one line on the result.

import { add, disc, fitCanvas, onWidthChange } from "./shared.js";
import { CandidateTable } from "./candidates.js";
import { ChoiceSelect } from "./choice_select.js";
import { live } from "./live.js";

const CURVE_HEIGHT = 34;
const THUMB = 18;
const RIVAL = "Nearest neighbours";
const percent = (share) => (share === null ? "none" : `${(100 * share).toFixed(1)}%`);
const leading = (frame) => (frame?.scores && Object.values(frame.scores)[0]) ?? undefined;

// One of the method's own parameters.
class Slider {
  constructor(parent, axis, board) {
    Object.assign(this, { axis, board });
    this.box = add(parent, "div", "slider");
    const line = add(this.box, "div", "line");
    this.name = add(line, "span");
    this.value = this.addValue(line);
    this.best = add(line, "span", "small best");
    this.curve = add(this.box, "canvas", "curve");
    this.curve.ariaHidden = true;
    this.input = add(this.box, "input", "track");
    Object.assign(this.input, { type: "range", role: "slider" });
    this.input.dataset.live = true;
    this.input.oninput = () => board.move(axis, live.steps[axis][this.input.value - this.input.min]);
    // A held key fires "change" at every step, so the move ends with the key.
    this.input.onkeydown = this.input.onpointerdown = (event) => {
      this.keyed = event.type === "keydown";
    };
    this.input.onchange = () => this.keyed || board.letGo();
    this.input.onkeyup = this.input.onblur = this.input.onpointerup = this.input.ontouchend = () => {
      this.keyed = false;
      board.letGo();
    };
  }

  addValue(line) {
    return add(line, "b", "value");
  }

  describe({ label, short, help, steps, titles }) {
    const whole = steps.every((step, at) => step === Math.round(steps[0]) + at);
    this.titles = titles;
    this.input.ariaLabel = label;
    this.name.textContent = short ?? label;
    this.name.title = this.input.ariaDescription = help;
    this.input.min = whole ? steps[0] : 0;
    this.input.max = Number(this.input.min) + steps.length - 1;
    Object.assign(this.input, { ariaValueMin: steps[0], ariaValueMax: steps.at(-1) });
    this.input.value = Number(this.input.min) + steps.indexOf(live.at[this.axis]);
  }

  draw() {
    this.input.ariaValueNow = live.at[this.axis];
    this.value.textContent = this.input.ariaValueText = this.titles?.[live.steps[this.axis].indexOf(live.at[this.axis])] ?? live.at[this.axis];
    this.best.textContent = "";
    if (!live.context) return this.plot([]);
    // While another slider moves, this curve is of where that one was.
    const outdated = live.held >= 0 && live.held !== this.axis;
    this.curve.classList.toggle("pending", outdated);
    if (outdated) return;
    const frames = live.along(this.axis).map((values) => live.frames.get(live.key(values)));
    const scores = frames.map(leading);
    const known = scores.filter((score) => score !== undefined);
    this.plot(scores);
    if (known.length < 2) return;
    const ends = new Set([Math.min(...known), Math.max(...known)].map((score) => (100 * score).toFixed(0)));
    this.best.textContent = `${[...ends].join(" to ")}%`;
    this.best.title = `${Object.keys(frames.find((frame) => frame?.scores).scores)[0]} along this slider`;
  }

  // A score for each step, or undefined where there is none yet.
  plot(scores) {
    const known = scores.filter((score) => score !== undefined);
    const width = this.box.clientWidth;
    const context = fitCanvas(this.curve, width, CURVE_HEIGHT);
    this.curve.dataset.points = known.length;
    if (known.length < 2) return;
    const high = Math.max(...known);
    const low = Math.min(...known, high - 0.1);
    const x = (step) => THUMB / 2 + (step / (scores.length - 1)) * (width - THUMB);
    const y = (score) => 4 + ((high - score) / (high - low)) * (CURVE_HEIGHT - 9);
    context.strokeStyle = context.fillStyle = getComputedStyle(this.input).accentColor;
    const [line, area] = [new Path2D(), new Path2D()];
    scores.forEach((score, step) => {
      if (score === undefined) return;
      const [opens, closes] = [scores[step - 1] === undefined, scores[step + 1] === undefined];
      line[opens ? "moveTo" : "lineTo"](x(step), y(score));
      if (opens) area.moveTo(x(step), CURVE_HEIGHT);
      area.lineTo(x(step), y(score));
      if (closes) area.lineTo(x(step), CURVE_HEIGHT);
    });
    Object.assign(context, { lineWidth: 1.5, lineJoin: "round" }).stroke(line);
    const here = live.steps[this.axis].indexOf(live.at[this.axis]);
    if (scores[here] !== undefined) context.fill(disc(x(here), y(scores[here]), 3.5));
    Object.assign(context, { globalAlpha: 0.15 }).fill(area);
  }
}

// The number of groups. It can be typed, and its curve is how well each number fits.
class CountSlider extends Slider {
  addValue(line) {
    this.box.classList.add("count");
    this.marks = add(this.box, "div", "marks");
    const box = add(line, "input", "value");
    Object.assign(box, { inputMode: "numeric", ariaLabel: "Exact number of groups" });
    box.oninput = () => (this.isTyping = true);
    box.onfocus = () => box.select();
    box.onchange = box.onblur = () => {
      const typed = this.isTyping && /^\s*\d+\s*$/.test(box.value) ? Number(box.value) : live.at[this.axis];
      const count = Math.min(Math.max(typed, 1), this.most);
      this.isTyping = false;
      box.value = count;
      if (count === live.at[this.axis]) return;
      this.board.move(this.axis, count);
      this.board.letGo();
    };
    return box;
  }

  describe(slider) {
    super.describe(slider);
    this.most = slider.typedUpTo;
  }

  draw() {
    const [count, steps] = [live.at[this.axis], live.steps[this.axis]];
    this.input.ariaValueNow = this.input.ariaValueText = count;
    if (!this.isTyping && this.value.value !== `${count}`) this.value.value = count;
    const { counts = [], fits = [], marks = [] } = (live.context ? live.extras.counts : this.board.data.counts) ?? {};
    this.plot(steps.map((step) => between(counts, fits, step)));
    this.best.replaceChildren();
    if (marks.length) this.best.append("▲ ", add(this.best, "span", "wordy", "estimate: "), marks[0]);
    this.best.title = "The number of groups that is estimated without labels";
    this.marks.replaceChildren();
    for (const mark of marks.filter((each) => each <= steps.length)) add(this.marks, "span", "", "▲").style.left = `${(100 * (mark - 1)) / (steps.length - 1)}%`;
  }
}

// The straight line through the points on either side of x, and nothing beyond the ends.
function between(xs, ys, x) {
  const next = xs.findIndex((each) => each >= x);
  if (xs[next] === x) return ys[next];
  if (next > 0) return ys[next - 1] + ((ys[next] - ys[next - 1]) * (x - xs[next - 1])) / (xs[next] - xs[next - 1]);
}

class Verdict {
  constructor(parent, check, applyCandidate) {
    this.box = add(parent, "div", "verdict");
    [this.line, this.fault, this.doubt] = ["plain", "fault", "doubt"].map((name) => add(this.box, "span", name));
    this.check = add(this.box, "button", "", "Check them.");
    this.check.onclick = check;
    this.otherScale = Object.assign(add(this.box, "button"), { hidden: true });
    this.opener = add(this.box, "button", "", "Why?");
    this.why = add(parent, "div", "why");
    this.reasons = add(this.why, "div");
    this.candidateTable = new CandidateTable(this.why, applyCandidate);
    this.definitions = add(this.why, "div");
    this.opener.onclick = () => this.open(this.why.hidden);
    this.shut = (event) => {
      if (event.key === "Escape" || (!event.key && !event.composedPath().some((part) => [this.opener, this.why].includes(part)))) this.open(false);
    };
    for (const name of ["pointerdown", "keydown"]) window.addEventListener(name, this.shut);
    this.open(false);
  }

  close() {
    for (const name of ["pointerdown", "keydown"]) window.removeEventListener(name, this.shut);
  }

  open(isOpen) {
    this.why.hidden = !isOpen;
    this.opener.ariaExpanded = isOpen;
    if (isOpen) live.changed();
  }

  // Only the first warning shows. The others are behind "Why?".
  draw(frame, { why, help, checks, candidates }) {
    const { line = "", warnings = [], notes = [], doubtful = [], failure = "", scores = {} } = frame ?? { line: live.isStopped ? "Stopped. Move a slider to go on." : "Working this setting out…" };
    const [fault, count] = [failure || warnings[0], doubtful.length];
    this.line.textContent = line;
    this.fault.textContent = fault ? `⚠ ${fault}` : "";
    this.doubt.textContent = count ? `${count} ${count > 1 ? "groups look" : "group looks"} doubtful.` : "";
    this.check.textContent = count > 1 ? "Check them." : "Check it.";
    this.check.hidden = !count || checks === undefined;
    if (this.why.hidden) return;
    this.reasons.replaceChildren();
    this.definitions.replaceChildren();
    this.candidateTable.render(candidates);
    for (const warning of warnings.slice(1)) add(this.reasons, "p", "fault", `⚠ ${warning}`);
    for (const reason of why) add(this.reasons, "p", "", reason);
    for (const note of notes) add(this.definitions, "p", "", note);
    for (const name of [...Object.keys(scores), ...(frame?.rival ? [RIVAL] : [])]) if (help[name]) add(this.definitions, "p", "small", `${name}. ${help[name]}`);
  }
}

class Board {
  constructor(root) {
    this.box = add(root, "div", "board");
    this.sliderBox = add(this.box, "div", "sliders");
    this.cards = add(this.box, "div", "cards");
    this.caption = add(this.box, "div", "small curve-caption");
    this.verdict = new Verdict(this.box, () => this.host.send("check", this.data.checks + 1), (candidate) => this.sendMove({ candidate }));
    Object.assign(this, { sliders: [], awaited: 0 });
    live.held = -1;
    this.stopListening = live.listen(() => this.draw());
    this.observer = onWidthChange(this.box, () => this.draw());
  }

  close() {
    this.stopListening();
    this.observer.disconnect();
    this.verdict.close();
    document.body.classList.remove("fssc-moving");
    live.inStep = true;
    this.box.remove();
  }

  update(data, host) {
    const names = (given) => `${given?.sliders.map(({ name }) => name)}`;
    if (data.method !== this.data?.method || names(data) !== names(this.data)) {
      this.sliderBox.replaceChildren();
      this.sliders = data.sliders.map(({ typedUpTo, isChoice }, axis) => new (isChoice ? ChoiceSelect : typedUpTo ? CountSlider : Slider)(this.sliderBox, axis, this));
      [live.held, this.awaited] = [-1, 0];
    }
    Object.assign(this, { data, host });
    live.isStopped = false;
    live.moves = Math.max(live.moves, data.taken);
    live.context = data.context;
    live.inStep = data.taken >= this.awaited;
    // An answer to an earlier move must not pull the slider from under the hand.
    if (live.inStep && live.held < 0) {
      live.at = data.values;
      live.steps = data.sliders.map(({ steps }) => steps);
      this.sliders.forEach((slider, axis) => slider.describe(data.sliders[axis]));
    }
    live.changed();
  }

  move(axis, value) {
    if (live.held < 0) live.heldSince = performance.now();
    live.at = live.at.with(axis, value);
    live.held = axis;
    live.changed();
  }

  letGo() {
    if (live.held >= 0) this.sendMove();
  }

  sendMove(extraFields) {
    Object.assign(live, { held: -1, inStep: false, isStopped: false });
    this.awaited = ++live.moves;
    const values = Object.fromEntries(this.data.sliders.map(({ name }, axis) => [name, live.at[axis]]));
    const move = { number: this.awaited, method: this.data.method, dataset: this.data.dataset, values, ...extraFields };
    this.lastMove = move;
    const send = () => {
      this.host.send("move", move);
      live.changed();
    };
    // Telling the host keeps the browser busy for a while, so a frame that is ready is painted first.
    if (live.frame && !document.hidden) requestAnimationFrame(() => setTimeout(send, 20));
    else send();
  }

  draw() {
    if (!this.data) return;
    const { report, counts, values, dataset } = this.data;
    const isElsewhere = `${live.at}` !== `${values}`;
    // page.css fades what only the server can redraw.
    document.body.classList.toggle("fssc-moving", isElsewhere);
    this.box.classList.toggle("bare", !live.context && !counts);
    const settled = report && !isElsewhere ? { ...report, dataset, key: JSON.stringify(report.scores) } : undefined;
    const frame = live.context ? live.frame : settled;
    this.drawScores(frame?.scores ? frame : undefined);
    for (const slider of this.sliders) slider.draw(); // in the room that the scores leave
    this.drawCaption();
    this.verdict.box.hidden = this.data.isQuiet || (!live.context && !report);
    this.verdict.draw(frame, this.data);
    this.offerOtherScale(live.context ? live.extras.counts : counts);
    if (frame?.stamp) this.box.dataset.drawn = frame.stamp;
    else delete this.box.dataset.drawn;
  }

  drawCaption() {
    const { sliders, counts, classCount, isQuiet } = this.data;
    const hasCountMarks = sliders.some(({ typedUpTo }) => typedUpTo) && Boolean(live.context || counts);
    const hasCountCurve = hasCountMarks && (live.context ? live.extras.counts : counts)?.counts?.length !== 0;
    const sentences = [];
    if (live.context && sliders.some(({ isChoice }) => !isChoice)) sentences.push(`Curves: ${this.names[0]?.toLowerCase() ?? "the score"} at each value${hasCountCurve ? "; for Groups, how well each number fits." : "."}`);
    else if (hasCountCurve) sentences.push("Curve: how well each number of groups fits.");
    if (hasCountMarks) sentences.push(`▲: estimates made without labels${classCount ? `, which can miss the true ${classCount}` : ""}.`);
    this.caption.textContent = sentences.join(" ");
    this.caption.hidden = isQuiet || !sentences.length;
  }

  offerOtherScale({ broad, marks } = {}) {
    const axis = this.data.sliders.findIndex(({ typedUpTo }) => typedUpTo);
    const other = broad && { [marks[0]]: broad, [broad]: marks[0] }[live.at[axis]];
    const button = this.verdict.otherScale;
    button.hidden = !other;
    button.textContent = other ? `Show ${other} ${other === broad ? "broad" : "finer"} groups.` : "";
    button.onclick = () => {
      this.move(axis, other);
      this.letGo();
    };
  }

  drawScores(frame) {
    // Changes count from where the sliders last rested.
    if (frame && live.held < 0 && frame.key !== this.resting?.key) [this.before, this.resting] = [this.resting, frame];
    const before = live.held < 0 ? this.before : this.resting;
    this.names = frame ? Object.keys(frame.scores) : (this.names ?? []);
    if (frame) this.hasRival = Boolean(frame.rival);
    this.cards.replaceChildren();
    for (const name of this.names) {
      const [now, then] = [frame?.scores[name], before?.dataset === frame?.dataset ? before?.scores[name] : undefined];
      const change = (100 * ((now ?? NaN) - (then ?? NaN))).toFixed(1);
      const card = this.card(name, frame && percent(now));
      if (Number(change) && !(frame.answers && name === this.names[0])) add(card, "div", `small change ${change > 0 ? "up" : "down"}`, `${change > 0 ? "▲" : "▼"} ${Math.abs(change).toFixed(1)}`);
      else add(card, "div", "small change", name === this.names[0] ? (frame?.answers ?? "") : "");
    }
    const rival = live.parts.get(frame?.rival);
    if (this.hasRival) add(this.card(RIVAL, rival && percent(rival.accuracy)), "div", "small change", "baseline accuracy");
  }

  card(name, value) {
    const card = add(this.cards, "div", "card");
    Object.assign(card, { title: this.data.help[name] ?? "" }).dataset.score = name;
    add(card, "div", "small", name);
    add(card, "div", "figure", value || "…");
    return card;
  }
}

export { Board };
