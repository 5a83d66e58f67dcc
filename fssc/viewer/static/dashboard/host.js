// @ts-check
// The adapter between Streamlit and the views, which do not depend on Streamlit.

import { live } from "../live.js";

/**
 * The interface through which a view sends values to the page that contains it.
 * @typedef {object} Host
 * @property {(name: string, value: unknown) => unknown} send sets a state value, which persists until it is replaced
 * @property {(name: string, value: unknown) => unknown} trigger emits an event, which is delivered once
 * @property {boolean} corrects whether the user can edit the clusters
 */

/**
 * @typedef {object} View
 * @property {(data: any, host: Host) => unknown} update
 * @property {() => void} [close]
 * @property {() => void} [draw]
 * @property {HTMLElement} [box]
 */

/**
 * @typedef {object} Component
 * @property {ShadowRoot} parentElement
 * @property {{ all: [unknown] }} data
 * @property {(name: string, value: unknown) => void} setStateValue
 * @property {(name: string, value: unknown) => void} setTriggerValue
 */

/** @type {WeakMap<ShadowRoot, View>} */
const viewsByRoot = new WeakMap();

/**
 * Create or update the view of `component`, and return its cleanup function. Streamlit calls this for each new
 * `component.data`. The view is reused, which preserves its zoom and playback state.
 * @param {Component} component
 * @param {new (root: ShadowRoot, host: Host) => View} ViewClass
 */
export function mountView(component, ViewClass) {
  const root = component.parentElement;
  /** @type {Host} */
  const host = { send: (name, value) => sendStateValue(component, name, value), trigger: component.setTriggerValue, corrects: true };
  const view = viewsByRoot.get(root) ?? new ViewClass(root, host);
  viewsByRoot.set(root, view);
  root.host.setAttribute("data-mounted", "true"); // awaited by the browser tests
  if (view.box) Object.assign(view.box, { redraw: () => view.draw?.() }); // called by saving/tracing.js
  view.update(component.data.all[0], host);
  return () => {
    // Streamlit also runs the cleanup of a call that newer data has superseded.
    if (!root.isConnected && viewsByRoot.delete(root)) view.close?.();
  };
}

/**
 * Send each value in a separate event loop task. Streamlit batches the values of one task into one message, and if
 * that includes a frame request, it reruns only the frame provider's fragment.
 * @param {Component} component
 * @param {string} name
 * @param {unknown} value
 */
async function sendStateValue(component, name, value) {
  while (live.sending) await live.sending;
  component.setStateValue(name, value);
  live.sending = new Promise((resolve) => setTimeout(resolve)).then(() => {
    live.sending = undefined;
  });
}

/** Return whether the server is connected and no script is running. */
export function isServerFree() {
  const app = /** @type {HTMLElement | null} */ (document.querySelector("[data-test-script-state]"))?.dataset;
  return !app || (app.testScriptState === "notRunning" && app.testConnectionState === "CONNECTED");
}
