// Moves and zooms the graph, by pointer and by keyboard.

import { byID } from "./dom.js";

const graph = byID("graph"), step = 1.4, deepest = 12;
// A small overlay is shown on a page of at least this size, and not blown up.
const least = { width: 800, height: 400 };
let page = least, zoom = 1, x = 0.5, y = 0.5; // the centre, as shares of the page

function apply() {
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  [zoom, x, y] = [clamp(zoom, 1, deepest), clamp(x, 0, 1), clamp(y, 0, 1)];
  const width = Math.max(page.width, least.width) / zoom, height = Math.max(page.height, least.height) / zoom;
  graph.setAttribute("viewBox", `${x * page.width - width / 2} ${y * page.height - height / 2} ${width} ${height}`);
}

export function setPage(width, height) {
  page = { width, height };
  apply();
}

// reveal brings a gateway into view.
export function reveal(node) {
  if (!node || zoom === 1) return;
  [x, y] = [node.x / page.width, node.y / page.height];
  apply();
}

function move(right, down) {
  const pixels = graph.getScreenCTM().a;
  x += right / pixels / page.width;
  y += down / pixels / page.height;
  apply();
}

function zoomBy(factor) {
  zoom *= factor;
  apply();
}

function fit() {
  [zoom, x, y] = [1, 0.5, 0.5];
  apply();
}

const keys = {
  ArrowLeft: () => move(-60, 0), ArrowRight: () => move(60, 0), ArrowUp: () => move(0, -60), ArrowDown: () => move(0, 60),
  "+": () => zoomBy(step), "=": () => zoomBy(step), "-": () => zoomBy(1 / step), 0: fit,
};

export function attachViewport() {
  byID("in").addEventListener("click", keys["+"]);
  byID("out").addEventListener("click", keys["-"]);
  byID("fit").addEventListener("click", fit);
  graph.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  });
  graph.addEventListener("pointermove", (event) => {
    if (event.buttons === 1) move(-event.movementX, -event.movementY);
  });
  graph.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return; // a pinch comes as this too, and the plain wheel scrolls the page
    event.preventDefault();
    zoomBy(step ** (-event.deltaY / 100));
  }, { passive: false });
}
