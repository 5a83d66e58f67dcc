// @ts-check
// Retries with exponential backoff, because any message between the page and the server can be lost.

import { live } from "../live.js";
import { isServerFree } from "./host.js";

const POLL_INTERVAL_MS = 200;
const INITIAL_TIMEOUT_MS = 2000;
const MAX_TIMEOUT_MS = 60000;

/**
 * Call `retryRequest` whenever `isStale` has been true for the current timeout. Only time with an idle server counts.
 * @param {() => boolean} isStale
 * @param {(time: number) => void} retryRequest
 * @returns {() => void} a function that stops the polling
 */
export function watch(isStale, retryRequest) {
  let timeout = INITIAL_TIMEOUT_MS;
  let idleTime = 0;
  const timer = setInterval(() => {
    if (live.isStopped || !isStale()) {
      timeout = INITIAL_TIMEOUT_MS;
      idleTime = 0;
    } else if (isServerFree()) {
      // A script run does not reset idleTime, because the plugin file watcher reruns continually.
      idleTime += POLL_INTERVAL_MS;
    }
    if (idleTime < timeout) return;
    timeout = Math.min(2 * timeout, MAX_TIMEOUT_MS);
    idleTime = 0;
    retryRequest(performance.now());
  }, POLL_INTERVAL_MS);
  window.addEventListener("click", handleStopClick, true);
  return () => clearInterval(timer);
}

/**
 * Suspend retries when the user clicks Streamlit's Stop button.
 * @param {Event} event
 */
function handleStopClick({ target }) {
  if (!(target instanceof Element && target.closest("[data-testid=stStatusWidget] button"))) return;
  live.isStopped = true;
  live.changed();
}
