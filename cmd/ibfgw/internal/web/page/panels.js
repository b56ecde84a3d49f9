// The parts of the page around the graph.

import { byID, html, setText, show, svg } from "./dom.js";

export function showPanels(view, pick, gateway) {
  const count = view.problems.length;
  document.title = `${count ? `(${count}) ` : ""}${view.gateway} · ibfgw`;
  setText(byID("gateway"), view.gateway);
  setText(byID("summary"), view.summary);
  setText(byID("verdict"), count ? `${count} problem${count > 1 ? "s" : ""}` : "No problems");
  byID("verdict").className = count ? "down" : "sound";
  show(byID("problems"), view.problems, problem);
  show(byID("links"), view.links, linkRow);
  showChoices("streams", view.streams, pick);
  showChoices("groups", view.groups, pick);
  showPicked(view.picked);
  show(byID("find"), ["", ...view.graph.nodes.map((node) => node.name).sort()], (name) => html("option", { value: name }, name || "none"));
  if (byID("find").value !== gateway && !byID("find").matches(":focus")) byID("find").value = gateway;
}

function problem({ kind, subject, message, since }) {
  return html("li", {},
    html("b", { class: "name" }, kind), html("bdi", { class: "name" }, subject), html("bdi", {}, message),
    html("time", { class: "faint" }, "since " + new Date(since).toLocaleString([], { dateStyle: "short", timeStyle: "medium" })));
}

function linkRow({ name, health, cells }) {
  const span = cells.length === 1 ? { colspan: 6 } : {};
  return html("tr", { class: health }, html("th", { scope: "row", class: "name" }, name), ...cells.map((cell) => html("td", span, cell)));
}

// showChoices changes rows in place, since one that is replaced would lose the keyboard's focus.
function showChoices(id, { items, note }, pick) {
  const list = byID(id), ids = new Set(items.map((item) => item.id));
  for (const row of [...list.children]) {
    if (!ids.has(row.control.value)) row.remove();
  }
  items.forEach((item, i) => {
    if (list.children[i]?.control.value !== item.id) {
      list.insertBefore(html("label", {},
        html("input", { type: "radio", name: "pick", value: item.id }), html("span", { class: "name" }, item.title),
        html("span", { class: "value" }), html("small", { class: "faint" })), list.children[i] ?? null);
    }
    const [radio, , value, about] = list.children[i].children;
    radio.checked = item.id === pick;
    setText(value, item.value);
    setText(about, item.about);
  });
  setText(byID(id + "-note"), note);
}

function showPicked(picked) {
  byID("picked").hidden = !picked;
  setText(byID("picked-title"), picked?.title ?? "");
  show(byID("facts"), picked?.facts ?? [], (fact) => html("li", {}, fact));
  show(byID("shims"), picked?.shims ?? [], (shim, i, all) => html("div", {},
    html("h3", {}, `${all.length > 1 ? `Shim ${i + 1}` : "Shim"}, ${shim.bytes} bytes`), filter("route", shim.route), filter("credential", shim.credential)));

  const keys = (picked?.trees ?? []).map((tree) => [tree.class, tree.title]);
  if (picked) keys.push(["member", "member"]);
  show(byID("legend"), keys, ([style, title]) => html("li", {},
    svg("svg", { width: 26, height: 12 }, style === "member"
      ? svg("rect", { class: "key", x: 1, y: 1, width: 24, height: 10, rx: 5 }) : svg("path", { class: "tree " + style, d: "M0 6h26" })), title));
}

// filter draws each bit as a square, row by row from bit 0.
function filter(name, { bits, k, fill, hex }) {
  const columns = bits > 256 ? 64 : 32, squares = ["", ""];
  for (let bit = 0; bit < bits; bit++) {
    const set = parseInt(hex[bit >> 2], 16) >> (3 - bit % 4) & 1;
    squares[set] += `M${10 * (bit % columns)} ${10 * Math.floor(bit / columns)}h8v8h-8z`;
  }
  return html("figure", {},
    html("figcaption", { class: "faint" }, `${name}: ${bits} bits, k = ${k}, ${Math.round(100 * fill)}% set`),
    svg("svg", { viewBox: `0 0 ${10 * columns} ${10 * Math.ceil(bits / columns)}`, role: "img", "aria-label": hex },
      svg("path", { class: "clear", d: squares[0] }), svg("path", { class: "set", d: squares[1] })));
}
