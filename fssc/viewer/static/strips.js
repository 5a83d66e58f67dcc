// Rows of thumbnails, cut from one sheet. A click on a sample is sent to Python.

import { add, colourOf, drawTile, fitCanvas, loadSheet } from "./shared.js";

class Strips {
  constructor(root) {
    this.box = add(root, "div", "strips");
  }

  close() {
    this.box.remove();
  }

  // The old rows stay until the new picture is decoded, so nothing flickers.
  async update(data, host) {
    this.latest = data;
    // With an unchanged sheet the update is synchronous, so no click can reach a tile of the previous data.
    const sheet = data.sheet.address === this.sheet?.address ? { ...this.sheet, ...data.sheet } : await loadSheet(data.sheet);
    if (this.latest !== data) return;
    this.sheet = sheet;
    const rows = document.createDocumentFragment();
    let tile = 0;
    for (const row of data.rows) {
      const line = add(rows, "div", "row");
      if (row.title) {
        const head = add(line, "div", "head");
        head.style.borderColor = row.group === null ? "transparent" : colourOf(data, row.group);
        add(head, "b", "", row.title);
        add(head, "div", "small", row.note).title = row.note;
      }
      const tiles = add(line, "div", data.wrap ? "tiles wrap" : "tiles");
      for (const item of row.items) {
        const clickable = data.clickable && item.sample !== null;
        const holder = add(tiles, clickable ? "button" : "div", item.wrong ? "tile wrong" : "tile");
        holder.title = item.hint;
        if (clickable) holder.onclick = () => host.trigger("picked", item.sample);
        const picture = add(holder, "canvas", "picture");
        Object.assign(picture, { role: "img", ariaLabel: item.hint });
        const width = Math.max(Math.round(data.height * (item.shape ?? sheet.width / sheet.height)), 1);
        const context = fitCanvas(picture, width, data.height);
        context.imageSmoothingEnabled = data.height < 1.5 * sheet.height;
        drawTile(context, sheet, item.tile ?? tile++, 0, 0, width, data.height);
        if (item.caption) {
          const caption = add(holder, "div", "small caption", item.caption);
          if (item.group !== null) caption.style.borderColor = colourOf(data, item.group);
        }
      }
      if (row.more) add(tiles, "div", "small more", `+${row.more}`);
    }
    this.box.replaceChildren(rows);
  }
}

export { Strips };
