// @ts-check
// The dashboard's slider panel. It resends its last change until that is acknowledged and the current frame is drawn.

import { Board } from "../board.js";
import { live } from "../live.js";
import { watch } from "./watchdog.js";

export class WatchedBoard extends Board {
  /** @type {{ context: string } | undefined} */
  data;
  /** @type {import("./host.js").Host | undefined} */
  host;

  /** @param {ShadowRoot} root */
  constructor(root) {
    super(root);
    live.boards++;
    // The server applies each sequence number once, so a duplicate message only causes a rerun.
    this.stopWatching = watch(
      () => this.isStale,
      (time) => this.host?.send("move", { number: 0, ...this.lastMove, time }),
    );
  }

  close() {
    live.boards--;
    this.stopWatching();
    super.close();
  }

  get isStale() {
    const context = this.data?.context;
    // Streamlit unmounts the frame provider if its response was lost.
    if (context && live.fed?.context !== context) return true;
    const isDragging = live.held >= 0;
    return !isDragging && !(live.inStep && (!context || live.isDrawn));
  }
}
