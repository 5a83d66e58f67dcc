// @ts-check
// Touch support for Plotly, which selects the last hovered point. A touch has no hover event, so one is dispatched.

/** @param {PointerEvent} event */
function dispatchHoverEvent({ pointerType, target, clientX, clientY }) {
  if (pointerType === "mouse" || !(target instanceof Element) || !target.closest(".js-plotly-plot")) return;
  target.dispatchEvent(new MouseEvent("mousemove", { clientX, clientY, bubbles: true }));
}

export class Taps {
  update() {
    window.addEventListener("pointerdown", dispatchHoverEvent, true);
  }

  close() {
    window.removeEventListener("pointerdown", dispatchHoverEvent, true);
  }
}
