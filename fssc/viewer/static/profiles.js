// @ts-check
// Cluster profiles of a table: one row per cluster, with a bar for the effect size of each discriminative column.

import { hand } from "./corrections/hand.js";
import { Follower } from "./live.js";
import { add, colourOf } from "./shared.js";

const MAX_EFFECT_SIZE = 2; // in standard deviations

/**
 * @typedef {object} Profile
 * @property {number} label
 * @property {string} line a summary of the cluster
 * @property {number[]} bars the effect size of each column, in standard deviations
 * @property {string[]} traits a description of each column
 * @property {string[]} [values] the mean or typical category of each column
 */

/** @typedef {{ profiles: { columns: string[], groups: Profile[] }, sizes: number[], groupNames: string[], stamp?: string }} ProfileFrame */

export class Profiles {
  /** @param {HTMLElement | ShadowRoot} root */
  constructor(root) {
    this.box = add(root, "div", "profiles");
    this.follower = new Follower(this.box, (/** @type {ProfileFrame} */ frame) => frame.profiles && this.renderFrame(frame));
  }

  close() {
    this.follower.close();
    this.box.remove();
  }

  /** @param {{ live?: string, frame?: ProfileFrame }} data the ID of the dataset whose frames to follow, or a fixed frame */
  update(data) {
    this.data = data;
    this.follower.follow(data.live);
    if (data.frame) this.renderFrame(data.frame);
  }

  /**
   * Profiles with `values` get column headers and labeled bars. Others get compact bars and a summary.
   * @param {ProfileFrame} frame
   */
  renderFrame({ profiles: { columns, groups }, sizes, groupNames, stamp }) {
    const hasValues = groups.some(({ values }) => values);
    this.box.classList.toggle("labeled", hasValues);
    this.box.replaceChildren();
    const list = add(this.box, "div", "profile-list");
    if (hasValues) appendColumnHeaders(list, columns);
    for (const profile of groups) {
      const { label, line } = profile;
      const row = add(list, "div", "profile");
      row.style.setProperty("--cluster-color", colourOf(this.data, label));
      if (this.data?.live) {
        row.onclick = (/** @type {PointerEvent} */ event) => hand.choose(label, event.pointerType !== "touch");
      }
      add(row, "b", "", `${groupNames[label] || `Group ${label}`} · ${sizes[label].toLocaleString("en")}`);
      appendEffectSizeBars(row, profile);
      if (!hasValues) add(row, "span", "small", line);
    }
    if (!hasValues) add(this.box, "div", "small bar-names", `Bars, above or below the average: ${columns.join(", ")}.`);
    this.box.dataset.drawn = stamp ?? "";
  }
}

/**
 * @param {HTMLElement} list
 * @param {string[]} columnNames
 */
function appendColumnHeaders(list, columnNames) {
  const row = add(list, "div", "profile");
  add(row, "b");
  const cells = add(row, "span", "bars");
  for (const name of columnNames) add(add(cells, "span", "bar-cell"), "span", "small", name).title = name;
}

/**
 * @param {HTMLElement} row
 * @param {Profile} profile
 */
function appendEffectSizeBars(row, { bars, traits, values }) {
  const cells = Object.assign(add(row, "span", "bars"), { role: "img", ariaLabel: traits.join("; ") });
  bars.forEach((effectSize, index) => {
    const cell = Object.assign(add(cells, "span", "bar-cell"), { title: traits[index] });
    const plotArea = add(cell, "span", "bar-area");
    const fraction = Math.min(Math.abs(effectSize) / MAX_EFFECT_SIZE, 1);
    add(plotArea, "span", "bar-baseline");
    add(plotArea, "i").style.cssText = `height:${50 * fraction}%;${effectSize > 0 ? "bottom" : "top"}:50%`;
    if (values) add(cell, "span", "small", values[index]);
  });
}
