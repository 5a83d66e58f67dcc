// @ts-check
// Adds buttons to each figure on the page that download it as SVG or PNG.

import { COLUMN_WIDTH_PIXELS, createPngBlob, createSvgBlob } from "./print_files.js";
import { traceView } from "./tracing.js";

const VIEW_SELECTOR = ".cells, .matrix, .montage, .strips, .player, .scene, .cloud, .profiles.labeled";
const MAX_CHART_WIDTH = 460; // px; the text of a wider chart is illegible at the width of a journal column
const EXPORT_BUTTON_CSS = `
.fssc-saving { position: absolute; top: 100%; right: 0; z-index: 5; display: flex; opacity: 0; visibility: hidden; pointer-events: none; }
.fssc-tabbing .fssc-saving { visibility: visible; }
:is(:hover, :focus-within) > .fssc-saving { opacity: 1; visibility: visible; pointer-events: auto; }
.fssc-saving button { font: inherit; font-size: 0.75rem; line-height: 16px; padding: 0 6px; color: inherit; background: none; border: 0; cursor: pointer; }
.fssc-saving button:hover { text-decoration: underline; }`;

/**
 * Return the view or Plotly chart in a Streamlit element container, if there is one.
 * @param {Element} container
 * @returns {HTMLElement | null}
 */
function findFigure(container) {
  const shadowRoot = container.querySelector(".stBidiComponentIsolated")?.shadowRoot;
  return shadowRoot ? shadowRoot.querySelector(VIEW_SELECTOR) : container.querySelector(".js-plotly-plot");
}

/**
 * Render a Plotly chart as SVG elements, at most `MAX_CHART_WIDTH` wide and without the page theme.
 * @param {HTMLElement} chart
 */
async function renderChartSvg(chart) {
  const bounds = new DOMRect(0, 0, Math.min(chart.clientWidth, MAX_CHART_WIDTH), chart.clientHeight);
  const template = { layout: { xaxis: { automargin: true }, yaxis: { automargin: true } } };
  const layout = { ...Reflect.get(chart, "layout"), template, paper_bgcolor: "white", plot_bgcolor: "white", font: { color: "#1a1a1a", family: "Helvetica, Arial, sans-serif" } };
  const options = { format: "svg", width: bounds.width, height: bounds.height, imageDataOnly: true };
  const source = await Reflect.get(window, "Plotly").toImage({ data: Reflect.get(chart, "data"), layout }, options);
  return { elements: [...new DOMParser().parseFromString(source, "image/svg+xml").documentElement.children], bounds };
}

export class FigureExport {
  constructor() {
    this.data = { stem: "picture", note: "" };
    this.style = Object.assign(document.createElement("style"), { textContent: EXPORT_BUTTON_CSS });
    document.head.append(this.style);
    // Figures are mounted and unmounted without an event, so the page is scanned on pointer and focus changes.
    this.abortController = new AbortController();
    const options = { signal: this.abortController.signal, passive: true };
    for (const eventName of ["pointerover", "focusin"]) document.addEventListener(eventName, () => this.syncButtons(), options);
    document.addEventListener("keydown", ({ key }) => key === "Tab" && document.body.classList.add("fssc-tabbing"), options);
  }

  /** @param {{stem: string, note: string}} data the filename stem, and the caption of a figure that has no `data-note` */
  update(data) {
    this.data = data;
  }

  close() {
    this.abortController.abort();
    for (const element of [this.style, ...document.querySelectorAll(".fssc-saving")]) element.remove();
  }

  syncButtons() {
    for (const container of document.querySelectorAll(".stElementContainer")) {
      const toolbar = container.querySelector(":scope > .fssc-saving");
      if (!findFigure(container)) toolbar?.remove();
      else if (!toolbar) container.append(this.createToolbar(container));
    }
  }

  /** @param {Element} container */
  createToolbar(container) {
    const toolbar = Object.assign(document.createElement("div"), { className: "fssc-saving" });
    for (const format of ["SVG", "PNG"]) {
      const title = `Download this picture as ${format}`;
      const properties = { textContent: `↓ ${format}`, title, ariaLabel: title, onclick: () => this.downloadFigure(container, format) };
      toolbar.append(Object.assign(document.createElement("button"), properties));
    }
    return toolbar;
  }

  /**
   * @param {Element} container
   * @param {string} format
   */
  async downloadFigure(container, format) {
    const figure = findFigure(container);
    if (!figure) return;
    const isChart = !figure.matches(VIEW_SELECTOR);
    const svg = createSvgBlob(isChart ? await renderChartSvg(figure) : traceView(figure, COLUMN_WIDTH_PIXELS), figure.dataset.note ?? this.data.note);
    const href = URL.createObjectURL(format === "SVG" ? svg : await createPngBlob(svg));
    const filename = `${this.data.stem}_${isChart ? "chart" : figure.classList[0]}.${format.toLowerCase()}`;
    Object.assign(document.createElement("a"), { href, download: filename }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}
