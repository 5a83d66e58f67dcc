// @ts-check
// The entry point of the standalone lesson, which embeds the frames of all steps (see fssc/lesson/page.py).
// The URL fragment holds the step and its slider values, under the same names as the Learn page's URL.

import { Board } from "../board.js";
import { live } from "../live.js";
import { decompressJson } from "../saved/decompression.js";
import { add, addButton } from "../shared.js";
import { Figure, setFormattedText } from "./figure.js";

/**
 * @typedef {object} StepData
 * @property {string} tabLabel
 * @property {string} title
 * @property {string} introduction
 * @property {Omit<import("./figure.js").FigureData, "steps" | "taken">} figure
 * @property {string} content the compressed `StepContent`
 */

/**
 * A panel property of the form `{ $ref: index }` stands for that element of `sharedValues`.
 * @typedef {{ frames: { panels: Record<string, any>[] }[], sharedValues: unknown[] }} StepContent
 */

/**
 * Decompress the frames of a step, and resolve their references.
 * @param {string} content
 */
async function decodeStepFrames(content) {
  /** @type {StepContent} */
  const { frames, sharedValues } = await decompressJson(content);
  for (const panel of frames.flatMap(({ panels }) => panels)) {
    for (const [key, value] of Object.entries(panel)) panel[key] = sharedValues[value?.$ref] ?? value;
  }
  return frames;
}

class StandaloneLesson {
  parameters = new URLSearchParams();
  /** The URL fragment that this lesson last read or wrote. */
  fragment = "";
  stepIndex = 0;
  /** @type {import("../dashboard/host.js").Host} */
  host = { send: (name, event) => this.handleEvent(name, event), trigger: () => {}, corrects: false };

  /**
   * @param {HTMLElement} main
   * @param {{ steps: StepData[], palette: object }} lesson
   */
  constructor(main, { steps, palette }) {
    this.steps = steps;
    this.palette = palette;
    this.stepKeys = steps.map(({ figure }) => figure.step);
    main.replaceChildren();
    const tabBar = Object.assign(add(main, "nav", "bar tabs"), { ariaLabel: "Steps" });
    this.tabs = steps.map(({ tabLabel }, index) => addButton(tabBar, tabLabel, tabLabel, () => this.openStep(index)));
    this.title = add(main, "h2");
    this.introduction = add(main, "p", "introduction");
    this.figure = new Figure(main, Board, document.documentElement, document.body);
    const footer = add(main, "div", "bar");
    this.backButton = addButton(footer, "Back", "Back", () => this.openStep(this.stepIndex - 1));
    this.nextButton = addButton(footer, "Next", "Next", () => this.openStep(this.stepIndex + 1));
    this.nextButton.className = "primary";
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
      live.changed();
      this.figure.draw();
    });
    window.addEventListener("hashchange", () => this.openFragment());
  }

  openFragment() {
    this.fragment = location.hash;
    this.parameters = new URLSearchParams(this.fragment.slice(1));
    return this.openStep(Math.max(this.stepKeys.indexOf(this.parameters.get("step") ?? ""), 0));
  }

  /** @param {number} index */
  async openStep(index) {
    if (!(index in this.steps)) return;
    this.stepIndex = index;
    const { title, introduction, figure, content } = this.steps[index];
    const frames = await decodeStepFrames(content);
    if (this.stepIndex !== index) return;
    this.title.textContent = title;
    setFormattedText(this.introduction, introduction);
    this.tabs.forEach((tab, tabIndex) => (tab.ariaCurrent = tabIndex === index ? "step" : null));
    this.tabs[index].parentElement.scrollLeft = this.tabs[index].offsetLeft - innerWidth / 3;
    this.backButton.disabled = index === 0;
    this.nextButton.disabled = index === this.steps.length - 1;
    this.parameters.set("step", figure.step);
    live.frames.clear();
    this.updateFigure();
    live.receive(figure.context, frames);
  }

  /** Show the current step at the slider values in `parameters`, and write those to the URL fragment. */
  updateFigure() {
    const { figure } = this.steps[this.stepIndex];
    const values = figure.sliders.map(({ name, steps }, axis) => {
      const value = parseFloat(this.parameters.get(`${figure.context}.${name}`) ?? "");
      return steps.includes(value) ? value : figure.values[axis];
    });
    this.figure.update({ ...this.palette, ...figure, values, steps: this.stepKeys, taken: live.moves }, this.host);
    this.writeFragment();
  }

  writeFragment() {
    // A navigation changes the URL before its hashchange event is dispatched, and must not be overwritten in between.
    if (location.hash !== this.fragment) return;
    try {
      history.replaceState(null, "", `#${this.parameters}`);
      this.fragment = location.hash;
    } catch {
      // A sandboxed iframe has no URL to update, and Safari limits the rate of updates.
    }
  }

  /**
   * @param {string} name "turn" for an arrow key, or "move" for a released slider
   * @param {any} event
   */
  handleEvent(name, event) {
    if (name === "turn") return void this.openStep(this.stepKeys.indexOf(event.step));
    for (const [sliderName, value] of Object.entries(event.values)) this.parameters.set(`${event.dataset}.${sliderName}`, `${value}`);
    if (event.number === live.moves && event.dataset === this.steps[this.stepIndex].figure.context) this.updateFigure();
  }
}

const lessonElement = /** @type {HTMLElement} */ (document.querySelector("main"));
decompressJson(document.getElementById("frames")?.textContent ?? "")
  .then((lesson) => new StandaloneLesson(lessonElement, lesson).openFragment())
  .catch((error) => (lessonElement.textContent = `This lesson could not be opened. It may be damaged, or need a newer browser. ${error.message}`));
