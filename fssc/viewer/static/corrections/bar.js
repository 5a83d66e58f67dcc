// The bar that floats at the foot of the window: tools for the selection, or else what the last act did.

import { add, addButton } from "../shared.js";
import { live } from "../live.js";
import { addPicture, addTool, hand } from "./hand.js";

const KEYS = "Arrows: go round · Space: select · Enter: name · J: join to here · X: split · M: move here · G: new group · I: inspect";

class Bar {
  constructor(parent, kept) {
    Object.assign(this, { kept, passedOver: new Set(), box: add(parent, "div", "float") });
    [this.offer, this.line, this.keys] = ["line", "line", "small"].map((name) => add(this.box, "div", name));
    this.line.role = "status";
    this.keys.textContent = KEYS;
    hand.startNaming = () => this.nameField?.select() ?? this.nameField?.focus();
  }

  draw() {
    const { kept } = this;
    const note = hand.data.note?.name === this.dismissed ? undefined : hand.data.note;
    const offer = hand.data.kept?.offers.find(({ key }) => !this.passedOver.has(key));
    // What is being typed must outlast news that has nothing to do with it.
    const stateNow = () => JSON.stringify([hand.groups, hand.samples.size, hand.touched, hand.isEmpty && [note?.name, hand.waiting.length, kept.hasFailed], offer]);
    if (stateNow() !== this.state) {
      const hadFocus = this.box.matches(":focus-within");
      this.saveName?.();
      Object.assign(this, { state: stateNow(), nameField: undefined, saveName: undefined });
      for (const part of [this.offer, this.line]) part.replaceChildren();
      if (offer) this.drawOffer(offer);
      if (hand.samples.size) this.drawSamples();
      else if (hand.groups.length) this.drawGroups();
      else if (hand.waiting.length) add(this.line, "span", "late", "Working…");
      else this.drawNote(note);
      if (hadFocus && hand.lastKeysOwner?.isConnected) hand.lastKeysOwner.focus({ preventScroll: true });
    }
    this.keys.hidden = !hand.keysOwner;
    this.box.hidden = !this.offer.firstChild && !this.line.firstChild && this.keys.hidden;
  }

  dismiss() {
    this.dismissed = hand.data.note?.name;
    hand.moved = new Set();
    hand.clear();
  }

  drawOffer({ key, words, time }) {
    const { offer } = this;
    add(offer, "span", "", words);
    if (time) add(offer, "time", "small", new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" }));
    addTool(offer, "Use them again", () => hand.act("restore", { key })).className = "main";
    addTool(offer, "Forget them", () => hand.act("forget", { key }));
    addButton(offer, "✕", "Not now", () => {
      this.passedOver.add(key);
      this.draw();
    });
  }

  drawNote(note) {
    const { line } = this;
    if (this.kept.hasFailed) add(line, "span", "warning", "⚠ This browser cannot keep your answers. Export the settings to save them.");
    if (!note) return;
    for (const picture of note.pictures) addPicture(line, picture, "");
    if (note.words) add(line, "span", "", note.words);
    if (note.warning) add(line, "span", "warning", `⚠ ${note.warning}`);
    if (note.can_undo) addTool(line, "Undo", () => hand.act("undo"));
    else if (note.words && hand.data.canRedo) addTool(line, "Redo", () => hand.act("redo"));
    addButton(line, "✕", "Close this note", () => this.dismiss());
  }

  drawSamples() {
    add(this.line, "b", "", `${hand.counted(hand.samples.size)} selected`);
    this.addGroupMenu("Move to…", (label) => hand.move(label));
    addTool(this.line, "New group", () => hand.move(undefined));
    this.addEnd();
  }

  drawGroups() {
    const [{ line }, [label, ...others]] = [this, hand.groups];
    if (others.length) {
      add(line, "b", "", hand.groups.length > 4 ? `${hand.groups.length} groups` : hand.groups.map((each) => hand.title(each)).join(", "));
      addTool(line, "Join them", () => hand.join(hand.groups)).className = "main";
      return this.addEnd();
    }
    add(line, "b", "", `Group ${label}`);
    this.addNameField(label);
    this.addGroupMenu("Join to…", (onto) => hand.join([onto, label]));
    addTool(line, "Split in two", () => hand.actOn("split", [label]));
    if (hand.data.noun === "picture") addTool(line, "See all", () => hand.act("open", { sample: live.frame?.members[label] }));
    this.addEnd();
  }

  addNameField(label) {
    const [form, name] = [add(this.line, "form", "line"), live.frame?.groupNames[label] ?? ""];
    const field = (this.nameField = add(form, "input"));
    Object.assign(field, { value: name, placeholder: "Give it a name", ariaLabel: "The group's name", maxLength: hand.data.longestName, enterKeyHint: "done" });
    const save = Object.assign(add(form, "button", "main", "Save"), { hidden: true });
    field.oninput = () => (save.hidden = field.value === name);
    // A name that was typed is saved however the field is left, but by Escape.
    const groups = [live.frame?.members[label]];
    let saved = name;
    this.saveName = () => field.value === saved || hand.tell("name", { groups, name: (saved = field.value) });
    field.onblur = () => this.nameField === field && this.saveName?.();
    form.onsubmit = (event) => {
      event.preventDefault();
      hand.clear();
    };
  }

  // A closed menu reports every arrow key as a choice, so the keyboard must confirm with Enter.
  addGroupMenu(title, action) {
    const menu = Object.assign(add(this.line, "select"), { ariaLabel: title });
    menu.add(new Option(title, ""));
    live.frame?.sizes.forEach((size, label) => !size || hand.groups.includes(label) || menu.add(new Option(`${hand.title(label)} (${size})`, label)));
    let isBrowsing = false;
    const choose = () => menu.value && action(Number(menu.value));
    menu.onkeydown = ({ key }) => (key === "Enter" ? choose() : (isBrowsing = key !== " "));
    menu.onkeyup = () => (isBrowsing = false);
    menu.onchange = () => isBrowsing || choose();
  }

  addEnd() {
    const sample = hand.touched;
    if (sample !== undefined && hand.groups.length < 2) addTool(this.line, "Why is it here?", () => hand.act("inspect", { sample }));
    addButton(this.line, "✕", "Select nothing", () => hand.clear());
  }
}

export { Bar };
