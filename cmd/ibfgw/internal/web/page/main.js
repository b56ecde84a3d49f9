import { byID, setText } from "./dom.js";
import { drawGraph } from "./graph.js";
import { showPanels } from "./panels.js";
import { attachViewport, reveal } from "./viewport.js";

// What is picked lives in the address, so that it can be shared and outlasts a reload.
const wanted = (key) => new URLSearchParams(location.hash.slice(1)).get(key) ?? "";

function want(changes) {
  const all = Object.entries({ pick: wanted("pick"), gateway: wanted("gateway"), ...changes });
  history.replaceState(null, "", "#" + new URLSearchParams(all.filter(([, value]) => value)));
  refresh();
}

let view, timer, turn = 0;

async function load() {
  const response = await fetch("view?" + new URLSearchParams({ pick: wanted("pick") })).catch(() => {
    throw new Error("the page's server does not answer; start 'ibfgw web' again");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++turn;
  const answer = await load().catch((error) => error);
  if (mine !== turn) return; // a later question is under way
  if (!document.hidden) timer = setTimeout(refresh, 1000);

  const failed = answer instanceof Error;
  document.body.classList.toggle("stale", failed);
  setText(byID("outage"), failed ? "What is shown is out of date: " + answer.message.trim() : "");
  if (failed) return;
  view = answer;
  showPanels(view, wanted("pick"), wanted("gateway"));
  drawGraph(view, wanted("gateway"));
}

document.addEventListener("change", ({ target }) => {
  if (target.name === "pick") want({ pick: target.value });
  if (target.id === "find") {
    reveal(view.graph.nodes.find((node) => node.name === target.value));
    want({ gateway: target.value });
  }
});
document.addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  byID("find").value = "";
  want({ pick: "", gateway: "" });
});
byID("graph").addEventListener("click", ({ target }) => {
  const name = target.closest("[data-name]")?.dataset.name;
  if (name) want({ gateway: name === wanted("gateway") ? "" : name });
});
document.addEventListener("visibilitychange", refresh);
addEventListener("hashchange", refresh);
attachViewport();
refresh();
