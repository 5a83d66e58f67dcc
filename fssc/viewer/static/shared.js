// What all the drawings use.

const MOST_IN_KEY = 12;

function unpack(text, Type) {
  if (text instanceof Type) return text;
  if (Uint8Array.fromBase64) return new Type(Uint8Array.fromBase64(text).buffer);
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) bytes[at] = letters.charCodeAt(at);
  return new Type(bytes.buffer);
}

// Text goes in as text, so a name from a file can never become markup.
function add(parent, tag, className = "", text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.className = className;
  element.textContent = text;
  return element;
}

function addButton(parent, text, title, action) {
  const button = add(parent, "button", "", text);
  button.title = button.ariaLabel = title;
  button.onclick = action;
  return button;
}

function colourOf(data, group) {
  return group < 0 ? data.neutral : data.colours[group % data.colours.length];
}

function disc(x, y, radius) {
  const path = new Path2D();
  path.arc(x, y, radius, 0, 2 * Math.PI);
  return path;
}

function cross(x, y, arm) {
  return new Path2D(`M${x - arm} ${y - arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}`);
}

// Groups differ by shape too, since there are few safe colours.
function marker(x, y, group, radius) {
  if (group % 3 < 1) return disc(x, y, radius);
  const path = new Path2D();
  if (group % 3 === 1) path.rect(x - radius, y - radius, 2 * radius, 2 * radius);
  else for (const [across, down] of [[0, -1.5], [1.35, 1], [-1.35, 1], [0, -1.5]]) path.lineTo(x + across * radius, y + down * radius);
  return path;
}

// `source` has `names`, or else it is a frame, whose clusters have `sizes` and perhaps a `stability`.
function fillKey(key, data, source, shapes = true) {
  const cluster = (_, label) => `${source.groupNames?.[label] || `Group ${label}`}${source.stability ? ` (${Math.round(100 * source.stability[label])}% stable)` : ""}`;
  const names = source.names ?? source.sizes?.map(cluster) ?? [];
  key.replaceChildren();
  ((source.sizes ?? names).filter((each) => each !== 0).length <= MOST_IN_KEY ? names : []).forEach((name, group) => {
    if (source.sizes?.[group] === 0) return;
    const entry = add(key, "span", "", name);
    entry.dataset.group = group;
    add(entry, "i", shapes ? `swatch shape${group % 3}` : "swatch").style.background = colourOf(data, group);
  });
  if (source.wrong && shapes) add(key, "span", "", "✕ misplaced");
}

// A sheet is many thumbnails on one grid (see plots/sheets.py).
async function loadSheet(sheet) {
  const blob = new Blob([unpack(sheet.address.slice(sheet.address.indexOf(",") + 1), Uint8Array)]);
  return { ...sheet, picture: await createImageBitmap(blob) };
}

function drawTile(context, { picture, width, height, columns }, tile, ...place) {
  context.drawImage(picture, (tile % columns) * width, Math.floor(tile / columns) * height, width, height, ...place);
}

function fitCanvas(canvas, width, height) {
  const ratio = window.devicePixelRatio || 1;
  const context = canvas.getContext("2d");
  const [across, down] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width === across && canvas.height === down && context.reset) context.reset();
  else Object.assign(canvas, { width: across, height: down });
  canvas.style.width = `${width}px`;
  canvas.style.height = `${height}px`;
  context.scale(ratio, ratio);
  return context;
}

// The observer's `width` can be read between drawings, where the element's own would have the page laid out each time.
// It is 0 at once when the element leaves the page, which is a moment before its component is closed.
function onWidthChange(element, action) {
  let width = element.clientWidth;
  const observer = new ResizeObserver(() => {
    if (element.clientWidth !== width) requestAnimationFrame(action);
    width = element.clientWidth;
  });
  observer.observe(element);
  return Object.defineProperty(observer, "width", { get: () => (element.isConnected ? width : 0) });
}

export { add, addButton, colourOf, cross, disc, drawTile, fillKey, fitCanvas, loadSheet, marker, onWidthChange, unpack };
