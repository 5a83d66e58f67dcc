// @ts-check
// Conversion of a view's DOM to SVG: canvases become images at print resolution, and all text becomes SVG text.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";
const EXCLUDED_SELECTOR = "input, .bar button, .readout, .selection, .sight, [hidden]";
const PRINT_THEME_CSS = "color:#1a1a1a;--st-text-color:#1a1a1a;--st-secondary-background-color:#f3f5f8;--st-border-color:#ccc";
const MAX_CANVAS_PIXELS = 16e6; // the limit of mobile browsers

/** @typedef {HTMLElement & {redraw?: () => void}} ViewElement */
/** @typedef {{text: string, x: number, y: number, font: string, fill: string, align: string}} CanvasText x and y are in [0, 1] */

/**
 * @param {Element | null} parent
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 */
export function appendSvgElement(parent, tag, attributes, text = "") {
  const element = document.createElementNS(SVG_NAMESPACE, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(typeof value === "number" ? +value.toFixed(2) : value));
  element.textContent = text.replace(/\p{Cc}/gu, " "); // XML cannot represent control characters
  parent?.append(element);
  return element;
}

/**
 * Return the SVG elements and the bounds of `view`, redrawn in the light theme.
 * @param {ViewElement} view
 * @param {number} targetWidth the width in pixels at which the widest canvas is rendered
 */
export function traceView(view, targetWidth) {
  const canvases = [...view.querySelectorAll("canvas")];
  const originalCss = view.style.cssText;
  const originalPixelRatio = Object.getOwnPropertyDescriptor(window, "devicePixelRatio");
  const maxWidth = Math.max(...canvases.map((canvas) => canvas.clientWidth), 1);
  const maxArea = Math.max(...canvases.map((canvas) => canvas.clientWidth * canvas.clientHeight), 1);
  const pixelRatio = Math.min(Math.max(Math.ceil(targetWidth / maxWidth), 2), Math.sqrt(MAX_CANVAS_PIXELS / maxArea));
  const tracer = new SvgTracer(canvases);
  try {
    view.style.cssText += PRINT_THEME_CSS;
    Object.defineProperty(window, "devicePixelRatio", { value: pixelRatio, configurable: true });
    view.redraw?.();
    tracer.traceElement(view);
    return { elements: [...tracer.svg.children], bounds: tracer.computeBounds() };
  } finally {
    if (originalPixelRatio) Object.defineProperty(window, "devicePixelRatio", originalPixelRatio);
    view.style.cssText = originalCss;
    for (const canvas of canvases) Reflect.deleteProperty(canvas.getContext("2d") ?? {}, "fillText");
    view.redraw?.();
  }
}

class SvgTracer {
  /**
   * Override `fillText` on each canvas, so that text is recorded instead of rasterized.
   * @param {HTMLCanvasElement[]} canvases
   */
  constructor(canvases) {
    this.svg = appendSvgElement(null, "svg", {});
    /** @type {DOMRect[]} */
    this.contentRects = [];
    /** @type {Map<Element, CanvasText[]>} */
    this.textsByCanvas = new Map();
    for (const canvas of canvases) {
      const context = canvas.getContext("2d");
      if (!context) continue;
      /** @type {CanvasText[]} */
      const texts = [];
      this.textsByCanvas.set(canvas, texts);
      context.fillText = (text, localX, localY) => {
        const { x, y } = context.getTransform().transformPoint({ x: localX, y: localY });
        texts.push({ text: String(text), x: x / canvas.width, y: y / canvas.height, font: context.font, fill: String(context.fillStyle), align: context.textAlign });
      };
    }
  }

  /** @param {Element} element */
  traceElement(element) {
    if (element.matches(EXCLUDED_SELECTOR) || !element.checkVisibility({ visibilityProperty: true })) return;
    const style = getComputedStyle(element);
    const rect = element.getBoundingClientRect();
    this.traceBackground(style, rect);
    if (element instanceof HTMLCanvasElement) this.traceCanvas(element, style, rect);
    for (const child of element.childNodes) {
      if (child instanceof Element) this.traceElement(child);
      else if (child instanceof Text) this.traceTextNode(child, style);
    }
    if (element.matches(".wrong")) {
      this.addRectangle(new DOMRect(rect.x, rect.y, 14, 14), { fill: "#e0223b" });
      appendSvgElement(this.svg, "path", { d: `M${rect.x + 3} ${rect.y + 3}l8 8m0 -8l-8 8`, stroke: "white", "stroke-width": 2 });
    }
  }

  /**
   * Trace CSS backgrounds and borders: legend swatches, color gradients, and the color bars of rows.
   * @param {CSSStyleDeclaration} style
   * @param {DOMRect} rect
   */
  traceBackground(style, rect) {
    const { x, y, width, height } = rect;
    const fill = style.backgroundColor;
    const gradientColors = style.backgroundImage.match(/rgb\(.*?\)/g);
    const isVisible = (/** @type {string} */ color) => !/^rgba.* 0\)$/.test(color);
    if (gradientColors) {
      const id = `ramp${this.contentRects.length}`;
      const gradient = appendSvgElement(this.svg, "linearGradient", { id });
      gradientColors.forEach((color, index) => appendSvgElement(gradient, "stop", { offset: index / (gradientColors.length - 1), "stop-color": color }));
      this.addRectangle(rect, { fill: `url(#${id})` });
    } else if (style.clipPath.startsWith("polygon")) {
      appendSvgElement(this.svg, "path", { d: `M${x} ${y + height}h${width}l${-width / 2} ${-height}z`, fill });
    } else if (isVisible(fill)) {
      this.addRectangle(rect, { fill, rx: style.borderRadius === "50%" ? width / 2 : 0 });
    }
    const leftWidth = parseFloat(style.borderLeftWidth);
    const topWidth = parseFloat(style.borderTopWidth);
    if (leftWidth > 1 && isVisible(style.borderLeftColor)) this.addRectangle(new DOMRect(x, y, leftWidth, height), { fill: style.borderLeftColor });
    if (topWidth > 1 && isVisible(style.borderTopColor)) this.addRectangle(new DOMRect(x, y, width, topWidth), { fill: style.borderTopColor });
  }

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {CSSStyleDeclaration} style
   * @param {DOMRect} rect
   */
  traceCanvas(canvas, style, rect) {
    if (!canvas.width || !canvas.height) return;
    const attributes = { href: canvas.toDataURL(), preserveAspectRatio: "none", style: `image-rendering:${style.imageRendering}` };
    this.addRectangle(rect, attributes, "image");
    for (const { text, x, y, font, fill, align } of this.textsByCanvas.get(canvas) ?? []) {
      const anchor = { center: "middle", right: "end", end: "end" }[align] ?? "start";
      this.addText(text, rect.x + x * rect.width, rect.y + y * rect.height, font, { fill, "text-anchor": anchor });
    }
  }

  /**
   * Add one SVG text element per rendered line of `node`.
   * @param {Text} node
   * @param {CSSStyleDeclaration} style
   */
  traceTextNode(node, style) {
    /** @type {{rect: DOMRect, tokens: string[]}[]} */
    const lines = [];
    for (const { 0: token, index } of node.data.matchAll(/\S+/g)) {
      const range = new Range();
      range.setStart(node, index);
      range.setEnd(node, index + token.length);
      const rect = range.getBoundingClientRect();
      if (!rect.width) continue;
      this.contentRects.push(rect);
      const lastLine = lines.at(-1);
      if (lastLine?.rect.y === rect.y) lastLine.tokens.push(token);
      else lines.push({ rect, tokens: [token] });
    }
    const font = `${style.fontWeight} ${style.fontSize} ${style.fontFamily}`;
    for (const { rect, tokens } of lines) this.addText(tokens.join(" "), rect.x, rect.y + 0.78 * rect.height, font, { fill: style.color });
  }

  /**
   * @param {DOMRect} rect
   * @param {Record<string, string | number>} attributes
   */
  addRectangle(rect, attributes, tag = "rect") {
    this.contentRects.push(rect);
    appendSvgElement(this.svg, tag, { x: rect.x, y: rect.y, width: rect.width, height: rect.height, ...attributes });
  }

  /**
   * Add text at 90% of its size, because the SVG uses a generic font that is wider than the page's font.
   * @param {string} text
   * @param {number} x
   * @param {number} y
   * @param {string} font
   * @param {Record<string, string>} attributes
   */
  addText(text, x, y, font, attributes) {
    const size = 0.9 * parseFloat(font.match(/[\d.]+px/)?.[0] ?? "12");
    const weight = /^(bold|[6-9]00) /.test(font) ? "bold" : "normal";
    if (text) appendSvgElement(this.svg, "text", { x, y, "font-size": size, "font-weight": weight, ...attributes }, text);
  }

  computeBounds() {
    const left = Math.min(...this.contentRects.map((rect) => rect.left));
    const top = Math.min(...this.contentRects.map((rect) => rect.top));
    const right = Math.max(...this.contentRects.map((rect) => rect.right));
    const bottom = Math.max(...this.contentRects.map((rect) => rect.bottom));
    return new DOMRect(left, top, right - left, bottom - top);
  }
}
