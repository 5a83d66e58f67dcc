// @ts-check
// The interactive part of a lesson step: its controls, panels, formula, task and observation. The panels are sized to
// the free window height. The left and right arrow keys change the step. fssc/lesson/definition.py builds the data.

import { add, addButton } from "../shared.js";
import { Follower, live } from "../live.js";
import { Matrix } from "../matrix.js";
import { Player } from "../player.js";
import { Strips } from "../strips.js";
import { SubspacePlot } from "../subspace_plot.js";
import { Chart } from "./chart.js";
import { DraggablePlot } from "./draggable_plot.js";
import { Graph } from "./graph.js";
import { Switch } from "./switch.js";

/** @typedef {import("../dashboard/host.js").Host} Host */
/** @typedef {Record<string, number>} SliderValues by slider name */
/** @typedef {Host & { moveSliders: (values: SliderValues) => void, releaseSliders: () => void }} PanelHost */
/** @typedef {{ kind: keyof typeof PANEL_CLASSES, title: string, share: number } & Record<string, any>} Panel */
/** @typedef {{ name: string, label: string, help: string, steps: number[], titles: string[] | null, widget: string }} SliderSpec */

/**
 * @typedef {object} LessonFrame
 * @property {string} stamp
 * @property {Panel[]} panels
 * @property {string[]} equations MathML
 * @property {string} explanation
 * @property {{ text: string, isDone: boolean } | null} task
 * @property {Record<string, SliderValues>} buttons by label
 */

/**
 * @typedef {object} FigureData
 * @property {string} step
 * @property {string[]} steps the keys of all steps
 * @property {string} context the key of the step's frames
 * @property {SliderSpec[]} sliders
 * @property {number[]} values
 * @property {number} taken the number of the last slider event that the host has processed
 * @property {Record<string, string>} scoreHelp
 * @property {string} observation
 * @property {Record<number, object>} staticData the data that no slider changes, by panel index
 */

const PANEL_CLASSES = { chart: Chart, draggable: DraggablePlot, graph: Graph, matrix: Matrix, player: Player, strips: Strips, subspaces: SubspacePlot };
// On a phone, two panels of at most this many thumbnail columns share a row.
const MAX_NARROW_COLUMNS = 3;
// In pixels.
const MIN_PANEL_HEIGHT = 240;
const MAX_PANEL_HEIGHT = 680;
const STACKED_PANEL_HEIGHT = 360;
const PANEL_TITLE_HEIGHT = 24;
const PAGE_BOTTOM_MARGIN = 10;

/**
 * Return the size options with which a view, including its legend and buttons, fits into `width` × `height`.
 * @param {Panel} panel
 * @param {number} width
 * @param {number} height
 */
function computeSizeOptions({ kind, rows, sheet, columnCount, lineCount }, width, height) {
  if (kind !== "strips") return { height: height - (kind === "chart" || kind === "graph" ? 0 : 6), most: height - (kind === "player" ? 64 : 34) };
  const [firstRow] = rows;
  const limitFromWidth = ((width - (firstRow.title ? 96 : 0)) / columnCount - 3) * (sheet.height / sheet.width);
  const limitFromHeight = height / lineCount - (firstRow.items[0].caption ? 26 : firstRow.title ? 7 : 4);
  return { height: Math.floor(Math.max(Math.min(limitFromHeight, limitFromWidth), 24)) };
}

/**
 * Replace the content of `element` with `text`, in which `**` delimits bold text.
 * @param {HTMLElement} element
 * @param {string} text
 */
export function setFormattedText(element, text) {
  element.replaceChildren();
  text.split("**").forEach((part, index) => (index % 2 ? add(element, "b", "", part) : element.append(part)));
}

export class Figure {
  /** @type {FigureData | undefined} */
  data;
  /** @type {Host | undefined} */
  host;
  /** @type {LessonFrame | undefined} */
  frame;
  /** @type {{ cell: HTMLElement, title: HTMLElement, view: import("../dashboard/host.js").View }[]} */
  cells = [];
  requestedStepIndex = 0;
  panelHeight = MIN_PANEL_HEIGHT;
  sizeKey = "";

  /**
   * @param {HTMLElement | ShadowRoot} root
   * @param {new (root: any) => any} BoardClass Board, or a subclass
   * @param {Element} scroller the element that scrolls the page
   * @param {Element} content the element that must fit into the window
   */
  constructor(root, BoardClass, scroller, content) {
    this.scroller = scroller;
    this.content = content;
    this.container = add(root, "div", "lesson");
    const stage = add(this.container, "div", "lesson-stage");
    this.controls = add(stage, "div", "lesson-controls");
    this.buttonBar = add(this.controls, "div", "bar lesson-buttons");
    this.board = new BoardClass(this.controls);
    this.box = add(stage, "div", "cells");
    const aside = add(this.container, "aside");
    const formula = add(aside, "div", "formula");
    this.equations = add(formula, "div");
    this.explanation = add(formula, "p");
    this.task = Object.assign(add(aside, "div", "task"), { role: "status" });
    /** @type {HTMLDetailsElement} */
    this.details = add(aside, "details", "observation");
    add(this.details, "summary", "", "What to notice");
    this.observation = add(this.details, "p");
    this.box.addEventListener("pointermove", (/** @type {PointerEvent} */ event) => this.syncCameras(event));
    this.follower = new Follower(this.box, (/** @type {LessonFrame} */ frame) => this.renderFrame(frame));
    this.observer = new ResizeObserver(() => requestAnimationFrame(() => this.fitToWindow()));
    this.observer.observe(content);
    this.abortController = new AbortController();
    const { signal } = this.abortController;
    window.addEventListener("resize", () => this.fitToWindow(), { signal });
    window.addEventListener("keydown", (event) => this.handleKeyDown(event), { signal, capture: true });
  }

  close() {
    this.abortController.abort();
    this.observer.disconnect();
    this.follower.close();
    this.board.close();
    this.removePanels();
    this.container.remove();
  }

  removePanels() {
    for (const { view } of this.cells) view.close?.();
    this.box.replaceChildren();
    this.cells = [];
    this.frame = undefined;
  }

  /**
   * @param {FigureData} data
   * @param {Host} host
   */
  update(data, host) {
    const isNewStep = data.step !== this.data?.step;
    this.data = data;
    this.host = host;
    const { context, sliders, values, taken, scoreHelp } = data;
    this.board.update({ method: context, dataset: context, context, sliders, values, taken, help: scoreHelp, isQuiet: true, why: [] }, host);
    if (isNewStep) {
      this.removePanels();
      this.requestedStepIndex = data.steps.indexOf(data.step);
      this.scroller.scrollTo(0, 0);
      setFormattedText(this.observation, data.observation);
      sliders.forEach((slider, axis) => {
        const { box } = this.board.sliders[axis];
        box.dataset.widget = slider.widget;
        if (slider.widget === "switch") this.board.sliders[axis] = new Switch(box, axis, slider, (value) => this.setSliders({ [slider.name]: value }));
      });
    }
    this.follower.follow(context);
  }

  /**
   * Move each named slider to its step nearest to the given value, as a drag does.
   * @param {SliderValues} values
   */
  moveSliders(values) {
    this.data?.sliders.forEach(({ name, steps }, axis) => {
      if (!(name in values)) return;
      const value = steps.reduce((nearest, step) => (Math.abs(step - values[name]) < Math.abs(nearest - values[name]) ? step : nearest));
      this.board.move(axis, value);
      this.board.sliders[axis].describe(this.data?.sliders[axis]);
    });
  }

  /** @param {SliderValues} values */
  setSliders(values) {
    this.moveSliders(values);
    this.board.letGo();
  }

  /**
   * Apply the slider values of a clicked button or thumbnail, unless a newer frame is about to replace it.
   * @param {SliderValues} values
   */
  handleClick(values) {
    if (this.frame === live.frame) this.setSliders(values);
  }

  /**
   * Give all 3-D plots the camera of the one under the pointer.
   * @param {PointerEvent} event
   */
  syncCameras({ target }) {
    const plots = this.cells.map(({ view }) => view).filter((view) => view instanceof SubspacePlot);
    const turn = plots.find(({ canvas }) => canvas === target)?.turn;
    for (const plot of plots) if (turn && plot.turn !== turn) Object.assign(plot, { turn }).draw();
  }

  /** @param {KeyboardEvent} event */
  handleKeyDown(event) {
    const offset = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const [target] = event.composedPath();
    const isInputFocused = target instanceof Element && target.matches("input, textarea, select, [role=application]");
    const hasModifier = event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
    if (!offset || !this.data || isInputFocused || hasModifier) return;
    event.preventDefault();
    event.stopPropagation();
    this.requestedStepIndex = Math.min(Math.max(this.requestedStepIndex + offset, 0), this.data.steps.length - 1);
    this.host?.send("turn", { step: this.data.steps[this.requestedStepIndex], time: Date.now() });
  }

  /** @param {LessonFrame} frame */
  renderFrame(frame) {
    const previousFrame = this.frame;
    if (frame !== previousFrame) {
      this.frame = frame;
      for (const { kind, share: widthWeight, isPacked, columnCount } of frame.panels.slice(this.cells.length)) {
        const cell = add(this.box, "div", "cell");
        cell.classList.toggle("packed", Boolean(isPacked));
        cell.classList.toggle("narrow", columnCount <= MAX_NARROW_COLUMNS);
        cell.style.flexGrow = widthWeight;
        this.cells.push({ cell, title: add(cell, "div", "title"), view: new PANEL_CLASSES[kind](cell) });
      }
      this.renderText(frame, previousFrame);
      if (previousFrame || !this.fitToWindow()) this.draw();
    }
    this.box.dataset.drawn = frame.stamp;
  }

  /**
   * @param {LessonFrame} frame
   * @param {LessonFrame | undefined} previousFrame undefined at the start of a step
   */
  renderText({ equations, explanation, task, buttons }, previousFrame) {
    if (equations.length !== previousFrame?.equations.length) this.equations.replaceChildren();
    equations.forEach((equation, index) => {
      const line = this.equations.children[index] ?? add(this.equations, "div");
      // The MathML is generated from the lesson's own LaTeX, and contains no user input.
      if (!line.firstChild || equation !== previousFrame?.equations[index]) line.innerHTML = equation;
    });
    if (explanation !== previousFrame?.explanation) this.explanation.textContent = explanation;
    if (JSON.stringify(task) !== JSON.stringify(previousFrame?.task)) {
      this.task.hidden = !task;
      setFormattedText(this.task, task ? `**${task.isDone ? "✓ Done:" : "Your turn:"}** ${task.text}` : "");
      this.task.classList.toggle("done", Boolean(task?.isDone));
    }
    // The observation answers the task, so it is closed until the task is done or the user opens it.
    if (!previousFrame || (task?.isDone && !previousFrame.task?.isDone)) this.details.open = !task || task.isDone;
    this.buttonBar.replaceChildren();
    for (const [label, values] of Object.entries(buttons)) addButton(this.buttonBar, label, label, () => this.handleClick(values));
  }

  /**
   * Redraw if the available size has changed, and return whether it has. The available height does not depend on the
   * panels' height, so this causes no resize loop.
   */
  fitToWindow() {
    if (!this.box.isConnected) return false;
    const isStacked = getComputedStyle(this.box).flexWrap === "wrap";
    const heightAbove = this.box.getBoundingClientRect().top + this.scroller.scrollTop;
    const heightBelow = this.content.getBoundingClientRect().bottom - this.container.getBoundingClientRect().bottom;
    const freeHeight = Math.floor(innerHeight - heightAbove - heightBelow - PAGE_BOTTOM_MARGIN);
    const panelHeight = isStacked ? STACKED_PANEL_HEIGHT : Math.min(Math.max(freeHeight, MIN_PANEL_HEIGHT), MAX_PANEL_HEIGHT);
    const sizeKey = `${panelHeight} ${this.box.clientWidth}`;
    if (sizeKey === this.sizeKey) return false;
    Object.assign(this, { sizeKey, panelHeight });
    this.box.style.height = isStacked ? "" : `${panelHeight}px`;
    this.draw();
    return true;
  }

  draw() {
    const { data, frame, host, panelHeight } = this;
    if (!data || !host) return;
    /** @type {PanelHost} */
    const panelHost = {
      ...host,
      corrects: false,
      // A clicked thumbnail reports the slider values that it stands for.
      trigger: (_, values) => this.handleClick(/** @type {SliderValues} */ (values)),
      moveSliders: (values) => this.moveSliders(values),
      releaseSliders: () => this.board.letGo(),
    };
    frame?.panels.forEach((framePanel, index) => {
      const { cell, title, view } = this.cells[index];
      const panel = { ...data.staticData[index], ...framePanel };
      title.textContent = title.title = panel.title;
      const sizeOptions = computeSizeOptions(panel, cell.clientWidth, panelHeight - (panel.title ? PANEL_TITLE_HEIGHT : 0));
      if (panel.kind === "strips") cell.style.setProperty("--line-width", `${panel.columnCount * (Math.round((sizeOptions.height * panel.sheet.width) / panel.sheet.height) + 2)}px`);
      view.update({ ...data, ...panel, ...sizeOptions }, panelHost);
    });
  }
}
