// The question card, over the list of answers. The question comes through the desk, ahead of the rest of the page.

import { add, addButton, colourOf } from "../shared.js";
import { addPicture, addTool, hand } from "./hand.js";

const [SMALLEST, MARGIN, PHONE_WIDTH] = [0.5, 16, 640];
const GO_BY = { picture: "large picture", sample: "first row. Each line traces a sample's values", track: "ringed points", pixel: "ringed pixels and their spectra" };

class Card {
  constructor(root) {
    this.box = Object.assign(add(root, "section", "asking"), { ariaLabel: "Questions and answers", hidden: true });
    const top = add(this.box, "div", "line top");
    this.title = add(top, "b");
    this.closer = addButton(top, "✕", "Close the questions", () => hand.act("close"));
    this.remark = Object.assign(add(this.box, "div", "small"), { role: "status" });
    this.question = add(this.box, "div", "question");
    const tools = (this.tools = add(this.box, "div", "line tools"));
    this.replies = [this.addKeyed(tools, "N", "None of these", () => hand.reply("reply")), this.addKeyed(tools, "S", "Skip", () => hand.reply("skip"))];
    this.undo = this.addKeyed(tools, "U", "Undo", () => hand.act("undo"));
    this.redo = addTool(tools, "Redo", () => hand.act("redo"));
    this.history = add(this.box, "details");
    this.summary = add(this.history, "summary");
    this.list = add(this.history, "ol");
    this.history.ontoggle = () => {
      this.drawList();
      if (this.history.open) this.box.scrollBy({ top: this.summary.getBoundingClientRect().top - this.box.getBoundingClientRect().top - 60 });
    };
    this.stopListening = hand.listen(() => this.draw());
    this.onResize = () => this.fit();
    window.addEventListener("resize", this.onResize);
  }

  close() {
    this.stopListening();
    window.removeEventListener("resize", this.onResize);
    this.box.remove();
  }

  update({ answers, ...palette }) {
    Object.assign(this, { answers, palette });
    this.summary.textContent = `Your answers (${answers.length})`;
    this.history.hidden = !answers.length;
    this.drawList();
    this.draw();
  }

  addKeyed(parent, key, text, action) {
    const button = Object.assign(addTool(parent, text, action), { ariaKeyShortcuts: key });
    button.prepend(Object.assign(add(button, "kbd", "", key), { ariaHidden: true }));
    return button;
  }

  draw() {
    const { data } = hand;
    this.box.hidden = !data?.isAsking;
    if (this.box.hidden || !this.palette) return;
    this.box.ariaBusy = hand.waiting.length > 0;
    if (data === this.drawn) return;
    const { question } = (this.drawn = data);
    this.closer.hidden = !data.kept;
    this.box.classList.toggle("docked", Boolean(data.kept));
    [this.undo.disabled, this.redo.disabled] = [!data.canUndo, !data.canRedo];
    for (const button of this.replies) button.hidden = !question;
    this.title.textContent = question ? `${question.isCheck ? "To be sure: which" : "Which"} of these does it belong with?` : "No question is left.";
    this.remark.textContent = question?.isMinor ? "Little is left to gain from more questions. You may stop here." : "";
    const focused = [...this.question.querySelectorAll("button")].findIndex((button) => button.matches(":focus"));
    this.question.replaceChildren();
    this.box.dataset.sample = question?.sample ?? "";
    if (question) this.drawQuestion(question, data.noun);
    this.question.querySelectorAll("button")[focused]?.focus({ preventScroll: true });
    this.fit();
  }

  // The pictures shrink until the last button is in the window. Its place is linear in their size, so two tries tell.
  fit() {
    const endAt = (scale) => {
      this.box.style.setProperty("--scale", scale);
      return this.tools.getBoundingClientRect().bottom + this.box.scrollTop;
    };
    const [full, room] = [endAt(1), innerHeight - MARGIN];
    if (full > room && innerWidth > PHONE_WIDTH) endAt(Math.max(SMALLEST, 1 - ((1 - SMALLEST) * (full - room)) / (full - endAt(SMALLEST))));
  }

  drawQuestion({ groups: [asked, ...offered], columns }, noun) {
    this.question.dataset.noun = noun;
    this.drawGroup(add(this.question, "div", "group asked"), asked, columns, true);
    const options = add(this.question, "div", "options");
    offered.forEach((group, choice) => {
      const button = Object.assign(this.addKeyed(options, choice + 1, "", () => hand.reply("reply", choice)), { className: "group" });
      button.ariaLabel = `${choice + 1}: ${group.title}`;
      this.drawGroup(button, group, columns);
    });
    add(this.question, "div", "small", `Go by the ${GO_BY[noun]}. If several fit, take the first.`);
  }

  drawGroup(parent, { label, title, pictures, names, rows }, columns, isHeaded) {
    add(parent, "span", "small name", title).style.borderColor = colourOf(this.palette, label);
    const strip = add(parent, "span", "pictures");
    pictures.forEach((picture, at) => addPicture(strip, picture, hand.data.noun === "picture" ? names[at] : title));
    if (!columns.length) return;
    const table = add(parent, "table", "small");
    const lines = rows.map((values, at) => [names[at], ...values]);
    for (const cells of isHeaded ? [["Sample", ...columns], ...lines] : lines) {
      const line = add(table, "tr");
      for (const text of cells) add(line, isHeaded && line === table.firstChild ? "th" : "td", "", text).title = text;
    }
  }

  // The latest first, since a slip is mostly noticed soon.
  drawList() {
    const { answers, list } = this;
    list.replaceChildren();
    if (!this.history.open) return;
    for (const [place, { id, samples, verb, others, remark }] of [...answers.entries()].reverse()) {
      const line = add(list, "li", "line");
      const show = (side) => side.map(({ name, picture }) => (picture ? addPicture(line, picture, name) : add(line, "span", "small sample", name)));
      add(line, "span", "small number", place + 1);
      show(samples);
      add(line, "span", "", verb);
      show(others);
      add(line, "span", "small warning", remark);
      addButton(line, "Remove", `Remove answer ${place + 1}`, () => hand.waiting.length || hand.act("remove", { id }));
    }
  }
}

export { Card };
