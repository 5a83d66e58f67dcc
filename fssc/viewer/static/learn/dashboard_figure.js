// @ts-check
// A lesson step within the dashboard's Learn page.

import { WatchedBoard } from "../dashboard/watched_board.js";
import { Figure } from "./figure.js";

export class DashboardFigure extends Figure {
  /** @param {ShadowRoot} root */
  constructor(root) {
    const findAncestor = (/** @type {string} */ testId) => /** @type {Element} */ (root.host.closest(`[data-testid=${testId}]`));
    super(root, WatchedBoard, findAncestor("stMain"), findAncestor("stVerticalBlock"));
  }
}
