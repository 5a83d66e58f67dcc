// @ts-check
// The candidates of automatic selection, as a table in the slider panel's "Why?". Clicking a row applies its candidate.

import { add } from "./shared.js";

/**
 * @typedef {object} CandidateRow
 * @property {string} title
 * @property {string} score
 * @property {string} terms the components of the score
 * @property {boolean} isSelected whether automatic selection chose it
 * @property {boolean} isActive whether it is the displayed result
 */

export class CandidateTable {
  /**
   * @param {HTMLElement} parent
   * @param {(index: number) => void} applyCandidate
   */
  constructor(parent, applyCandidate) {
    this.element = add(parent, "table", "candidates");
    this.applyCandidate = applyCandidate;
    this.renderedJson = "";
  }

  /**
   * Render `rows` only if they changed, because replacing a row would cancel a click on it.
   * @param {CandidateRow[]} rows
   */
  render(rows = []) {
    const json = JSON.stringify(rows);
    if (json === this.renderedJson) return;
    this.renderedJson = json;
    const hadFocus = this.element.matches(":focus-within");
    this.element.replaceChildren();
    this.element.hidden = !rows.length;
    if (!rows.length) return;
    add(this.element, "caption", "", "Scored without labels. Click a candidate to see its groups.");
    const headerRow = add(add(this.element, "thead"), "tr", "small");
    for (const heading of ["Candidate", "Score"]) add(headerRow, "th", "", heading);
    const body = add(this.element, "tbody");
    rows.forEach(({ title, score, terms, isSelected, isActive }, index) => {
      const row = add(body, "tr");
      row.onclick = () => this.applyCandidate(index);
      const titleCell = add(row, "td");
      const button = Object.assign(add(titleCell, "button", "", title), { ariaPressed: `${isActive}` });
      if (isActive && hadFocus) button.focus();
      if (isSelected) add(titleCell, "span", "small", " (suggested)");
      add(row, "td", "", score).title = terms;
    });
  }
}
