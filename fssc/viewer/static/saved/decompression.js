// @ts-check

import { unpack } from "../shared.js";

/**
 * Invert `compress_json` (see fssc/viewer/compression.py).
 * @param {string} text gzipped JSON in Base64
 * @returns {Promise<any>}
 */
export function decompressJson(text) {
  return new Response(new Blob([unpack(text, Uint8Array)]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}
