// Every group as a row of its pictures, on one canvas, following the sliders. The pictures come once, on one sheet.

import { add, addButton, colourOf, cross, drawTile, fitCanvas, loadSheet, onWidthChange, unpack } from "./shared.js";
import { Follower } from "./live.js";
import { ALONE, downTheColumns, GAP, gridOf, layOut, rowsOf } from "./rows.js";
import { accentOf, hand, MOVED_INK } from "./corrections/hand.js";
import { Cursor } from "./corrections/cursor.js";
import { Dragging } from "./corrections/dragging.js";

const withCommas = new Intl.NumberFormat("en").format;
const holds = (spot, x, y) => x >= spot.x && y >= spot.y && x <= spot.x + spot.width && y <= spot.y + spot.height + GAP;

class Montage {
  constructor(root, host) {
    this.box = add(root, "div", "montage");
    this.canvas = add(this.box, "canvas");
    this.canvas.role = "application";
    this.sight = add(this.box, "div", "sight");
    this.pager = Object.assign(add(this.box, "div", "bar small"), { hidden: true });
    addButton(this.pager, "‹ Earlier", "Earlier groups", () => this.turn(-1));
    addButton(this.pager, "Later ›", "Later groups", () => this.turn(1));
    this.range = add(this.pager, "span");
    Object.assign(this, { page: 0, rows: [], unfolded: new Set() });
    this.canvas.rows = () => this.rows; // for tests, which cannot see into a canvas
    if (host.corrects) this.dragging = new Dragging(this);
    else {
      this.canvas.onpointermove = (event) => (this.canvas.title = this.under(event)?.hint ?? "");
      this.canvas.onclick = (event) => this.under(event)?.more && this.unfold(this.under(event).row);
    }
    this.cursor = new Cursor(this.canvas, () => this.rows.toSorted((one, other) => (this.order ? (one.label === ALONE) - (other.label === ALONE) || one.x - other.x : 0)), (spot) => this.bringIntoSight(spot));
    this.follower = new Follower(this.box, () => this.draw());
    this.observer = onWidthChange(this.box, () => this.draw());
    this.stopListening = hand.listen(() => (this.pendingDraw ??= requestAnimationFrame(() => this.drawIfMarksChanged())));
  }

  close() {
    this.follower.close();
    this.observer.disconnect();
    this.stopListening();
    this.dragging?.stop();
    this.enlarge();
    this.box.remove();
  }

  async update(data) {
    this.latest = data;
    const sheet = data.sheet.address === this.data?.sheet.address ? this.sheet : await loadSheet(data.sheet);
    if (this.latest !== data) return;
    if (data.live !== this.data?.live) Object.assign(this, { page: 0, unfolded: new Set(), shape: sheet.shapes.reduce((sum, each) => sum + each) / sheet.shapes.length });
    Object.assign(this, { data, sheet, samples: unpack(data.samples, Int32Array), order: data.order && unpack(data.order, Int32Array) });
    this.follower.follow(data.live, data.look);
  }

  turn(by) {
    this.page += by;
    this.draw();
    this.bringIntoSight(this.rows[0]);
  }

  // A row that is unfolded and still does not show whole is opened in a window.
  unfold(row) {
    if (this.unfolded.has(row.label) && row.label >= 0) return hand.act("open", { sample: row.stops[0].sample });
    this.unfolded.add(row.label);
    this.draw();
  }

  // A picture, a "more" mark, a row (at its head), or the blank rest of a row.
  under({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect();
    const [x, y] = [clientX - left, clientY - top];
    const row = this.follower.shown && this.rows.find((each) => holds(each, x, y));
    if (!row || x < row.x + row.head) return row;
    return [...row.stops, row.fold].find((spot) => spot && holds(spot, x, y)) ?? { row, label: row.label, isBlank: true };
  }

  bringIntoSight(spot) {
    if (!spot) return;
    if (spot.row?.fold && spot === spot.row.stops.at(-1) && !this.unfolded.has(spot.row.label)) this.unfold(spot.row);
    Object.assign(this.sight.style, { top: `${spot.y}px`, height: `${Math.min(spot.height, 100)}px` });
    this.sight.scrollIntoView({ block: "nearest" });
  }

  enlarge(spot) {
    if (spot?.sample === undefined) return hand.loupe?.show();
    const { left, top } = this.canvas.getBoundingClientRect();
    hand.loupe?.show({ ...spot, sheet: this.sheet, rectangle: new DOMRect(left + spot.x, top + spot.y, spot.width, spot.height) });
  }

  // Shrinking each image as it is drawn would take most of a frame, so the sheet is shrunk once.
  fitted(tile) {
    const { sheet = this.sheet } = this.follower.look;
    const [width, height] = [tile * this.shape, tile].map((side) => Math.max(Math.round(side * (window.devicePixelRatio || 1)), 1));
    if (height >= sheet.height) return sheet;
    if (this.small?.of !== sheet || this.small.height !== height) {
      const picture = new OffscreenCanvas(sheet.columns * width, (sheet.picture.height / sheet.height) * height);
      Object.assign(picture.getContext("2d"), { imageSmoothingQuality: "high" }).drawImage(sheet.picture, 0, 0, picture.width, picture.height);
      this.small = { ...sheet, of: sheet, picture: picture.transferToImageBitmap(), width, height };
    }
    return this.small;
  }

  arrange(frame, width, wrong, copies) {
    const { labels, rows } = rowsOf(frame, this.order, copies);
    const isRoomy = Boolean(this.order);
    const grid = gridOf(rows, width, { shape: this.shape, isColour: this.data.isColour, isRoomy, hasNames: frame.groupNames.some(Boolean) });
    if (wrong && !isRoomy) for (const row of rows) row.members.sort((one, other) => wrong[other] - wrong[one]);
    const isUrgent = (at) => wrong?.[at] || hand.moved.has(this.samples[at]);
    const pages = layOut(isRoomy ? downTheColumns(rows, grid.columns) : rows, grid, { shapes: this.sheet.shapes, isUrgent, unfolded: this.unfolded });
    this.page = Math.min(Math.max(this.page, 0), pages.length - 1);
    this.pager.hidden = pages.length < 2;
    this.range.textContent = `Page ${this.page + 1} of ${pages.length}`;
    this.rows = pages[this.page].rows;
    for (const stop of this.rows.flatMap((row) => row.stops)) {
      const hint = this.data.hints[stop.at] + (copies?.[stop.at] > 1 ? `, and ${copies[stop.at] - 1} more like it` : "");
      Object.assign(stop, { sample: this.samples[stop.at], label: labels[stop.at], hint });
    }
    return { ...grid, height: pages[this.page].height };
  }

  get marks() {
    return [[...hand.samples], hand.groups, [...hand.moved], this.cursor.isShown && [this.cursor.row, this.cursor.place]].join("/");
  }

  // A drawing that nothing needs would hold up the act that is on its way.
  drawIfMarksChanged() {
    this.pendingDraw = undefined;
    if (this.marks !== this.drawnMarks) this.draw();
  }

  draw() {
    this.pendingDraw = cancelAnimationFrame(this.pendingDraw);
    const [frame, width] = [this.follower.shown, this.observer.width];
    if (!frame || !width) return;
    const [wrong, copies] = [frame.wrong && unpack(frame.wrong, Uint8Array), frame.copies && unpack(frame.copies, Int32Array)];
    const grid = this.arrange(frame, width, wrong, copies);
    const { color, fontFamily } = getComputedStyle(this.box);
    const [context, sheet] = [fitCanvas(this.canvas, width, grid.height), this.fitted(grid.tile)];
    const stops = this.rows.flatMap((row) => row.stops);
    context.imageSmoothingEnabled = grid.tile < 3 * sheet.height;
    for (const { at, x, y, width, height } of stops) drawTile(context, sheet, at, x, y, width, height);
    // Without an edge, a white picture is lost on the page.
    if (this.data.isColour) {
      for (const { x, y, width, height } of stops) context.rect(x + 0.5, y + 0.5, width - 1, height - 1);
      Object.assign(context, { strokeStyle: "#8885" }).stroke();
    }
    // A change of font is slow, so all that is written in one is written at once.
    Object.assign(context, { font: `600 13px ${fontFamily}`, fillStyle: color });
    for (const row of this.rows) this.drawTitle(context, frame, row);
    context.font = `11.5px ${fontFamily}`;
    for (const row of this.rows) this.drawHead(context, frame, row, grid, color);
    for (const stop of stops) {
      if (wrong?.[stop.at]) this.markWrong(context, stop);
      if (copies?.[stop.at] > 1) this.markCopies(context, stop, copies[stop.at]);
    }
    this.markHand(context, stops);
    this.drawnMarks = this.marks;
    this.canvas.ariaLabel = `The pictures of ${frame.sizes.filter(Boolean).length} groups`;
    this.box.dataset.drawn = frame.stamp;
  }

  drawTitle(context, frame, { label, x, y, head }) {
    let letters = [...(label === ALONE ? "Alone" : frame.groupNames[label] || `${head > 60 ? "Group " : ""}${label}`)];
    if (frame.groupNames[label]) while (letters.length > 2 && context.measureText(letters.join("")).width > head - 11) letters = [...letters.slice(0, -2), "…"];
    context.fillText(letters.join(""), x + 9, y + 12, head - 11);
  }

  drawHead(context, frame, row, { tile }, ink) {
    const { label, size, x, y, head, fold } = row;
    const [misplaced, isDoubtful] = [frame.misplaced?.[label], frame.doubtful?.includes(label)];
    const count = `${withCommas(size)} picture${size === 1 ? "" : "s"}`;
    const remark = misplaced ? `${withCommas(misplaced)} misplaced` : isDoubtful ? "doubtful" : "";
    const stability = frame.stability?.[label] >= 0 && `${Math.round(100 * frame.stability[label])}% stable`;
    row.hint = label === ALONE ? `${count}, each a group of its own` : `${hand.title(label)}: ${[count, remark, stability].filter(Boolean).join(", ")}`;
    context.fillStyle = colourOf(this.data, label);
    context.fillRect(x, y, 5, row.height);
    context.fillStyle = ink;
    if (fold) context.fillText(`+${fold.more}`, fold.x + 1, fold.y + tile / 2 + 4, fold.width);
    const isFull = head > 60 && row.height >= 40;
    if (isFull) context.fillText(count, x + 9, y + 25.5, head - 11);
    if (isDoubtful) context.fillStyle = this.data.error;
    context.fillText(isFull ? remark || stability || "" : `(${size})${isDoubtful ? " ?" : ""}`, x + 9, y + (isFull ? 39 : 25.5), head - 11);
  }

  markWrong(context, { x, y, width, height }) {
    Object.assign(context, { strokeStyle: this.data.error, fillStyle: this.data.error, lineWidth: 2 });
    context.strokeRect(x + 1, y + 1, width - 2, height - 2);
    context.fillRect(x, y, 10, 10);
    Object.assign(context, { strokeStyle: "white", lineWidth: 1.3 }).stroke(cross(x + 5, y + 5, 2.5));
  }

  markCopies(context, { x, y, width, height }, count) {
    const wide = Math.min(context.measureText(`×${count}`).width + 4, width);
    Object.assign(context, { fillStyle: "#000B" }).fillRect(x + width - wide, y + height - 13, wide, 13);
    Object.assign(context, { fillStyle: "white" }).fillText(`×${count}`, x + width - wide + 2, y + height - 2.5, wide - 3);
  }

  markHand(context, stops) {
    const frameIn = (strokeStyle, { x, y, width, height }) => Object.assign(context, { strokeStyle, lineWidth: 3 }).strokeRect(x + 1.5, y + 1.5, width - 3, height - 3);
    const accent = hand.isEmpty ? "" : accentOf(this.box);
    for (const stop of stops) if (hand.moved.has(stop.sample)) frameIn(MOVED_INK, stop);
    for (const spot of [...stops.filter(({ sample }) => hand.samples.has(sample)), ...this.rows.filter(({ label }) => hand.groups.includes(label))]) {
      frameIn(accent, spot);
      Object.assign(context, { fillStyle: accent, globalAlpha: spot.stops ? 0.12 : 0.35 }).fillRect(spot.x, spot.y, spot.width, spot.height);
      context.globalAlpha = 1;
    }
    const { at } = this.cursor;
    if (!at) return;
    frameIn("white", at);
    context.setLineDash([5, 4]);
    frameIn("black", at);
  }
}

export { Montage };
