// @ts-check
// The control of the standalone page for a parameter with choices. It has the interface of board.js's Slider.

import { live } from "./live.js";
import { add } from "./shared.js";

class ChoiceSelect {
  /**
   * @param {HTMLElement} parent
   * @param {number} axis the index of the parameter in `live.at`
   * @param {{ move: (axis: number, value: unknown) => void, letGo: () => void }} board
   */
  constructor(parent, axis, board) {
    this.axis = axis;
    const label = add(parent, "label", "slider choice");
    this.name = add(add(label, "div", "line"), "span");
    this.select = add(label, "select");
    this.select.onchange = () => {
      board.move(axis, live.steps[axis][this.select.selectedIndex]);
      board.letGo();
    };
  }

  /** @param {{ label: string, help: string, steps: unknown[] }} specification */
  describe({ label, help, steps }) {
    this.name.textContent = label;
    this.name.title = help;
    this.select.replaceChildren(...steps.map((choice) => new Option(String(choice))));
  }

  draw() {
    this.select.selectedIndex = live.steps[this.axis].indexOf(live.at[this.axis]);
  }
}

export { ChoiceSelect };
