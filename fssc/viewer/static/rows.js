// Where each group's pictures go in the montage. Nothing here draws.

import { unpack } from "./shared.js";

const FIRST_SCREEN = 560; // px that the rows try to fit in
const PAGE_HEIGHT = 4800; // a phone refuses a canvas that is much larger
const GAP = 2;
const [ROOMY_LINES, UNFOLDED_LINES] = [4, 24];
const ALONE = -1; // the label of the row that gathers the groups of one

// A row's members are places on the sheet. Of copies, only one is a member.
function rowsOf(frame, order, copies) {
  const [labels, alone] = [unpack(frame.labels, Int32Array), { label: ALONE, members: [], size: 0 }];
  const rows = frame.sizes.map((size, label) => (size === 1 && !frame.groupNames[label] ? alone : { label, members: [], size }));
  for (const at of order ?? labels.keys()) if (copies?.[at] !== 0) rows[labels[at]].members.push(at);
  alone.size = rows.filter((row) => row === alone).length;
  const groups = rows.filter((row) => row !== alone && row.size);
  return { labels, rows: [...(order ? alikeTogether(groups, order) : groups), ...(alone.size ? [alone] : [])] };
}

// Two rows of one person then mostly lie side by side, where the eye finds them and the drag is short.
function alikeTogether(rows, order) {
  const ranks = [];
  order.forEach((at, rank) => (ranks[at] = rank));
  const middle = ({ members }) => ranks[members[members.length >> 1]] ?? order.length;
  return rows.sort((one, other) => middle(one) - middle(other));
}

// A few groups get several lines each; many get columns, if most rows then still show whole.
function gridOf(rows, width, { shape, isColour, isRoomy, hasNames }) {
  const usual = Math.max(rows.map((row) => row.members.length).sort((one, other) => one - other)[Math.floor(0.6 * rows.length)], 4);
  const [least, most] = isColour ? (isRoomy ? [72, 96] : [60, 60]) : isRoomy ? [48, 64] : [28, 46];
  const tallest = (columns) => Math.floor(((width / columns - 98) / usual - 1.5) / shape); // at which a usual row is one line
  const columns = isRoomy || isColour ? ([3, 2].find((each) => tallest(each) >= least) ?? 1) : rows.length > 14 && width > 420 ? 2 : 1;
  const share = FIRST_SCREEN / Math.ceil(rows.length / columns);
  const tile = Math.round(Math.min(Math.max(isRoomy ? tallest(columns) : share - 2 * GAP, least), most));
  const head = (tile >= 40 || hasNames) && width > 420 ? 92 : 48;
  return { columns, tile, head, span: Math.floor(width / columns), lines: Math.max(Math.floor(share / (tile + GAP) + (isColour ? 0.6 : 0)), isRoomy ? ROOMY_LINES : 1) };
}

// Read downward, so that a row that goes moves the others up by one, and not across.
function downTheColumns(rows, columns) {
  const groups = rows.filter(({ label }) => label !== ALONE);
  const [depth, longer] = [Math.floor(groups.length / columns), groups.length % columns];
  const dealt = groups.map((_, place) => groups[(place % columns) * depth + Math.min(place % columns, longer) + Math.floor(place / columns)]);
  return [...dealt, ...rows.slice(groups.length)];
}

// Urgent members always show, but fill at most a third of the room unless there is more.
function someOf(members, isUrgent, room) {
  if (members.length <= room) return members;
  const [urgent, rest] = [members.filter(isUrgent), members.filter((at) => !isUrgent(at))];
  const evenly = (list, most) => (list.length <= most ? list : Array.from({ length: most }, (_, at) => list[Math.floor((at * list.length) / most)]));
  const first = evenly(urgent, Math.max(Math.ceil(room / 3), room - rest.length));
  const shown = new Set([...first, ...evenly(rest, room - first.length)]);
  return members.filter((at) => shown.has(at));
}

// The members' rectangles from the row's corner, line by line. If some are left out, a last one says how many `more`.
function flow(members, { tile, head, span }, lines, shapes, isUrgent) {
  const widthOf = (at) => (at < 0 ? Math.min(tile, 34) - 11 : Math.round(tile * Math.min(Math.max(shapes[at], 0.3), 2.5)));
  const narrowest = Math.min(...members.slice(0, 50).map(widthOf));
  for (let room = Math.min(members.length, lines * Math.ceil((span - head) / narrowest)); ; room--) {
    const shown = someOf(members, isUrgent, room);
    let [x, line] = [head, 0];
    const places = (shown.length < members.length ? [...shown, -1] : shown).map((at) => {
      if (x > head && x + widthOf(at) > span - 4) [x, line] = [head, line + 1];
      x += widthOf(at) + 1;
      return { at, x: x - widthOf(at) - 1, y: line * (tile + GAP), width: widthOf(at), height: tile, more: at < 0 && members.length - shown.length };
    });
    if (line < lines || room <= 1) return { places, height: Math.max((line + 1) * (tile + GAP) - GAP, 28) };
    if (line > lines) room = Math.ceil((room * (lines + 1)) / (line + 1));
  }
}

// Pages of rows, each with its corner, its `stops` (the pictures) and perhaps a `fold`. The row of singles spans all columns.
function layOut(rows, grid, { shapes, isUrgent, unfolded }) {
  const pages = [{ rows: [], height: 0 }];
  let [column, top] = [0, 0];
  for (const row of rows) {
    if (row.label === ALONE || column === grid.columns) [column, top] = [0, pages.at(-1).height];
    const span = row.label === ALONE ? grid.span * grid.columns : grid.span;
    const { places, height } = flow(row.members, { ...grid, span }, unfolded.has(row.label) ? UNFOLDED_LINES : grid.lines, shapes, isUrgent);
    if (!column && top && top + height > PAGE_HEIGHT) top = pages[pages.push({ rows: [], height: 0 }) - 1].height;
    Object.assign(row, { x: column++ * grid.span, y: top, width: span - 4, height, head: grid.head });
    for (const place of places) Object.assign(place, { x: place.x + row.x, y: place.y + row.y, row });
    Object.assign(row, { stops: places.filter(({ more }) => !more), fold: places.find(({ more }) => more) });
    pages.at(-1).rows.push(row);
    pages.at(-1).height = Math.max(pages.at(-1).height, top + height + (grid.tile >= 48 ? 4 : 2) * GAP);
  }
  return pages;
}

export { ALONE, downTheColumns, GAP, gridOf, layOut, rowsOf };
