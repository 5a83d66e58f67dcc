// @ts-check
// Radio buttons that take the place of one slider of a Board.

import { live } from "../live.js";
import { add } from "../shared.js";

export class Switch {
  /**
   * @param {HTMLElement} box the slider's element, whose content is replaced
   * @param {number} axis the slider's index
   * @param {import("./figure.js").SliderSpec} slider
   * @param {(value: number) => void} onSelect
   */
  constructor(box, axis, { name, label, help, steps, titles }, onSelect) {
    this.axis = axis;
    box.replaceChildren();
    add(add(box, "div", "line"), "span", "", label).title = help;
    const group = Object.assign(add(box, "div", "options"), { role: "radiogroup", ariaLabel: label });
    /** @type {HTMLInputElement[]} */
    this.inputs = steps.map((value, index) => {
      const option = add(group, "label", "", titles?.[index]);
      return Object.assign(add(option, "input"), { type: "radio", name, value, onchange: () => onSelect(value) });
    });
  }

  /** Board calls this with each slider's specification, which does not change within a step. */
  describe() {}

  draw() {
    for (const input of this.inputs) input.checked = Number(input.value) === live.at[this.axis];
  }
}
