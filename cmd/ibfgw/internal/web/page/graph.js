// Draws the overlay. The server has placed the gateways.

import { byID, setText, show, svg } from "./dom.js";
import { setPage } from "./viewport.js";

const nodeHeight = 20;
// With more links than these, their figures would cover each other, and their lines the whole page.
const captionsUpTo = 24, linesUpTo = 1500;

const line = (a, b) => `M${a.x} ${a.y}L${b.x} ${b.y}`;

export function drawGraph({ graph, links, picked }, gateway) {
  const { nodes, edges } = graph, named = new Map(nodes.map((node) => [node.name, node]));
  const chosen = named.get(gateway), up = edges.filter(([, , cost]) => cost > 0);
  const near = up.filter(([a, b]) => nodes[a] === chosen || nodes[b] === chosen);
  const path = (some) => some.map(([a, b]) => line(nodes[a], nodes[b])).join("");
  setPage(graph.width, graph.height);
  byID("graph").classList.toggle("picked", Boolean(picked));
  const dense = up.length > linesUpTo;
  show(byID("edges"), dense ? [] : [[path(up), Math.min(1, 400 / up.length)]], ([d, opacity]) => svg("path", { d, opacity }));
  show(byID("near"), [path(near)], (d) => svg("path", { d }));

  const ours = links.filter((link) => named.has(link.name)).map((link) => ({ ...link, ends: [nodes[0], named.get(link.name)] }));
  show(byID("ours"), ours.filter((link) => link.health).map(({ health, ends }) => [health, line(...ends)]), ([health, d]) => svg("path", { class: health, d }));
  drawCaptions(graph, ours, chosen, near);
  drawTrees(picked?.trees ?? [], named);
  drawNodes(nodes, picked, chosen);
  const hint = graph.note + (dense ? ` The ${up.length} links are too many to draw; pick a gateway to see its own.` : "");
  setText(byID("about"), chosen ? `${chosen.name}: ${chosen.about}` : hint);
}

// Our own links have figures. Of the others a gateway knows only the cost.
function drawCaptions({ nodes, edges }, ours, chosen, near) {
  const few = edges.length <= captionsUpTo, between = (a, b) => [(a.x + b.x) / 2, (a.y + b.y) / 2];
  const costs = (few ? edges : near.length <= captionsUpTo ? near : []).filter(([a]) => a !== 0);
  const captions = [
    ...costs.map(([a, b, cost]) => ["faint", between(nodes[a], nodes[b]), ["cost " + cost]]),
    ...ours.filter(({ ends }) => few || ends[1] === chosen).map(({ health, ends, brief }) => [health, between(...ends), brief]),
  ];
  show(byID("captions"), captions, ([style, [x, y], lines]) => {
    const width = 6.7 * Math.max(...lines.map((text) => text.length)) + 6, height = 13 * lines.length + 2;
    return svg("g", { class: style, transform: `translate(${x} ${y})` },
      svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: 3 }),
      ...lines.map((text, i) => svg("text", { y: 13 * (i - (lines.length - 1) / 2) }, text)));
  });
}

function drawTrees(trees, named) {
  const arrows = trees.flatMap((tree, i) => tree.branches
    .filter(({ from, to }) => named.has(from) && named.has(to))
    .map(({ from, to }) => [tree.class, from, to, arrow(named.get(from), named.get(to), 7 * (i - (trees.length - 1) / 2))]));
  show(byID("trees"), arrows, ([style, from, to, [shaft, head]]) => svg("g", { class: "tree " + style },
    svg("title", {}, `${from} → ${to}`), svg("path", { d: shaft }), svg("path", { class: "head", d: head })));
}

// arrow ends at the edge of its target. It is shifted to one side, so that two trees on one link both show.
function arrow(from, to, shift) {
  const length = Math.hypot(to.x - from.x, to.y - from.y), dx = (to.x - from.x) / length, dy = (to.y - from.y) / length;
  const side = from.name < to.name ? shift : -shift;
  const tip = length - Math.min((to.width / 2 + 3) / Math.abs(dx), (nodeHeight / 2 + 3) / Math.abs(dy));
  const at = (along, across) => `${(from.x + along * dx - (side + across) * dy).toFixed(1)} ${(from.y + along * dy + (side + across) * dx).toFixed(1)}`;
  return [`M${at(0, 0)}L${at(tip - 8, 0)}`, `M${at(tip, 0)}L${at(tip - 10, 4.5)}L${at(tip - 10, -4.5)}z`];
}

function drawNodes(nodes, picked, chosen) {
  const members = new Set(picked?.members), lit = new Set(picked?.trees.flatMap((tree) => tree.branches.flatMap(({ from, to }) => [from, to])));
  const styled = nodes.map((node, i) => [node, [
    node.health, i === 0 && "self", node === chosen && "chosen", members.has(node.name) ? "member" : lit.has(node.name) && "lit",
  ].filter(Boolean).join(" ")]);
  show(byID("nodes"), styled, ([{ name, label, about, x, y, width }, style]) =>
    svg("g", { class: style, "data-name": name, transform: `translate(${x} ${y})` },
      svg("title", {}, `${name}: ${about}`),
      svg("rect", { x: -width / 2, y: -nodeHeight / 2, width, height: nodeHeight, rx: style.includes("self") ? 2 : nodeHeight / 2 }),
      svg("text", {}, label)));
}
