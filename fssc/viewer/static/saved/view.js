// @ts-check
// The entry point of the standalone page, which embeds all its frames (see fssc/viewer/page.py).

import { Board } from "../board.js";
import { Cloud } from "../cloud.js";
import { hand } from "../corrections/hand.js";
import { live } from "../live.js";
import { Matrix } from "../matrix.js";
import { Montage } from "../montage.js";
import { Player } from "../player.js";
import { Profiles } from "../profiles.js";
import { Scene } from "../scene.js";
import { add } from "../shared.js";
import { SubspacePlot } from "../subspace_plot.js";
import { decompressJson } from "./decompression.js";

const VIEW_CLASSES = { matrix: Matrix, montage: Montage, player: Player, scene: Scene, cloud: Cloud, subspace_plot: SubspacePlot, profiles: Profiles };
const FORMAT_VERSION = 1;
/** @type {import("../dashboard/host.js").Host} */
const NULL_HOST = { send: () => {}, trigger: () => {}, corrects: false };

/**
 * @typedef {object} PageData
 * @property {number} version
 * @property {{ context: string }} board
 * @property {{ name: string, title: string, drawings: { kind: keyof typeof VIEW_CLASSES, caption: string, data: object }[] }[]} sections
 * @property {{ matrix?: { gaps?: number[], cells?: Uint32Array } }[]} frames
 * @property {Record<string, object>} parts
 * @property {object} palette
 * @property {number[]} corrected the indices of the samples that a correction refers to
 */

/**
 * Invert `compress_json` and the delta encoding of `encode_compact_frame` (see fssc/viewer/compression.py).
 * @param {string} text gzipped JSON in Base64
 * @returns {Promise<PageData>}
 */
async function decompressPageData(text) {
  /** @type {PageData} */
  const pageData = await decompressJson(text);
  if (pageData.version !== FORMAT_VERSION) throw new Error(`Its data has version ${pageData.version}; expected ${FORMAT_VERSION}.`);
  for (const { matrix } of pageData.frames) {
    if (!matrix?.gaps) continue;
    let cellIndex = 0;
    matrix.cells = Uint32Array.from(matrix.gaps, (gap) => (cellIndex += gap));
    delete matrix.gaps;
  }
  return pageData;
}

/**
 * @param {HTMLElement} main
 * @param {PageData} pageData
 */
async function renderPage(main, { board, sections, frames, parts, palette, corrected }) {
  await live.receiveParts(parts);
  hand.moved = new Set(corrected);
  main.replaceChildren();
  new Board(add(main, "div", "controls")).update(board, NULL_HOST);
  live.receive(board.context, frames);
  // All sections are created first, so that each view measures its final width.
  const container = add(main, "div", "drawings");
  const sectionElements = sections.map(({ name, title }) => add(add(container, "section", name), "h2", "", title).parentElement);
  sections.forEach((section, index) => {
    for (const { kind, caption, data } of section.drawings) {
      /** @type {new (root: HTMLElement, host: typeof NULL_HOST) => import("../dashboard/host.js").View} */
      const ViewClass = VIEW_CLASSES[kind];
      new ViewClass(sectionElements[index], NULL_HOST).update({ ...palette, ...data }, NULL_HOST);
      if (caption) add(sectionElements[index], "p", "small", caption);
    }
  });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    for (const follower of live.followers) follower.follow(follower.dataset, follower.ownLook);
  });
}

/** In a notebook, hide the static summary before the enclosing iframe, and keep the iframe as tall as the page. */
function setUpNotebookIframe() {
  const iframe = /** @type {HTMLElement | null} */ (window.frameElement);
  if (!iframe?.hasAttribute("data-fit")) return;
  iframe.previousElementSibling?.setAttribute("style", "display:none");
  new ResizeObserver(() => (iframe.style.height = `${document.documentElement.offsetHeight + 1}px`)).observe(document.documentElement);
}

const mainElement = /** @type {HTMLElement} */ (document.querySelector("main"));
setUpNotebookIframe();
decompressPageData(document.getElementById("frames")?.textContent ?? "")
  .then((pageData) => renderPage(mainElement, pageData))
  .catch((error) => (mainElement.textContent = `This page could not be opened. It may be damaged, or need a newer browser. ${error.message}`));
