// @ts-check
// SVG and PNG files with the width of one journal column.

import { appendSvgElement } from "./tracing.js";

const COLUMN_WIDTH_INCHES = 3.5;
const PRINT_DPI = 300;
export const COLUMN_WIDTH_PIXELS = COLUMN_WIDTH_INCHES * PRINT_DPI;
const METERS_PER_INCH = 0.0254;
const SVG_MARGIN = 6;
const PNG_HEADER_LENGTH = 33; // the signature and the IHDR chunk

/**
 * @param {{elements: Element[], bounds: DOMRect}} figure
 * @param {string} caption the lines to write below the figure, if any
 */
export function createSvgBlob({ elements, bounds }, caption) {
  const x = bounds.x - SVG_MARGIN;
  const y = bounds.y - SVG_MARGIN;
  const width = bounds.width + 2 * SVG_MARGIN;
  const lines = caption ? caption.split("\n") : [];
  // A character is about half as wide as the font size.
  const fontSize = width / Math.max(36, ...lines.map((line) => 0.55 * line.length));
  const height = bounds.height + 2 * SVG_MARGIN + 1.4 * fontSize * lines.length;
  const printSize = { width: `${COLUMN_WIDTH_INCHES}in`, height: `${((COLUMN_WIDTH_INCHES * height) / width).toFixed(3)}in` };
  const svg = appendSvgElement(null, "svg", { ...printSize, viewBox: `${x} ${y} ${width} ${height}`, "font-family": "Helvetica, Arial, sans-serif" });
  appendSvgElement(svg, "rect", { x, y, width, height, fill: "white" });
  svg.append(...elements);
  lines.forEach((line, index) => appendSvgElement(svg, "text", { x: bounds.x, y: bounds.bottom + 1.3 * fontSize * (index + 1), "font-size": fontSize }, line));
  return new Blob([new XMLSerializer().serializeToString(svg)], { type: "image/svg+xml" });
}

/** @param {Blob} svg */
export async function createPngBlob(svg) {
  const image = Object.assign(new Image(), { src: URL.createObjectURL(svg) });
  await image.decode();
  const canvas = new OffscreenCanvas(COLUMN_WIDTH_PIXELS, Math.round((COLUMN_WIDTH_PIXELS * image.naturalHeight) / image.naturalWidth));
  canvas.getContext("2d")?.drawImage(image, 0, 0, canvas.width, canvas.height);
  URL.revokeObjectURL(image.src);
  const png = await canvas.convertToBlob();
  return new Blob([png.slice(0, PNG_HEADER_LENGTH), createResolutionChunk(), png.slice(PNG_HEADER_LENGTH)], { type: "image/png" });
}

/** Create the PNG pHYs chunk, from which word processors compute the physical size of the image. */
function createResolutionChunk() {
  // Length, type, pixels per unit in x and y, unit (1 = meter), CRC-32. The dots are filled in below.
  const chunk = Uint8Array.from("\0\0\0\x09pHYs........\x01....", (character) => character.charCodeAt(0));
  const fields = new DataView(chunk.buffer);
  for (const offset of [8, 12]) fields.setUint32(offset, Math.round(PRINT_DPI / METERS_PER_INCH));
  let crc = -1;
  for (const byte of chunk.subarray(4, 17)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  fields.setInt32(17, ~crc);
  return chunk;
}
