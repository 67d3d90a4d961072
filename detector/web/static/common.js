// Shared by the dashboard and by the report of `scan --html`.
"use strict";

const $ = (id) => document.getElementById(id);

/** Strings become text nodes, so nothing from a feed is ever parsed as HTML. */
function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const format = {
  count: (n) => Math.round(n).toLocaleString("en-US"),
  percent: (r) => `${r < 0 ? "−" : "+"}${Math.abs(100 * r).toFixed(2)}%`,
  time: (iso) => iso.slice(0, iso.endsWith(":00Z") ? 16 : 19).replace("T", " "),
  note(event) {
    if (event.split) return `possible ${event.split} split`;
    const reason = (event.reason ?? "").replaceAll("_", " ");
    return event.kind === "jump" ? reason : [event.kind, reason].filter(Boolean).join(": ");
  },
};

function symbolButton(symbol, onclick = null) {
  return el("button", { className: "link", type: "button", title: symbol, onclick }, symbol);
}

function eventCells(event) {
  const time = format.time(event.time);
  return [
    el("td", {}, el("span", { className: "wide" }, time.slice(0, 5)), time.slice(5)),
    el("td", {}, symbolButton(event.symbol)),
    el("td", { className: `number ${event.return < 0 ? "bad" : "good"}` }, format.percent(event.return)),
    el("td", { className: "number wide" }, event.probability.toFixed(2)),
    el("td", {}, el("span", { className: `pill ${event.status}` }, event.status)),
    el("td", { className: "muted wide" }, format.note(event)),
  ];
}

/** Follows the system's theme until the button is used. */
function setUpTheme(onChange) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement.dataset;
  const apply = () => {
    root.theme = localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
    $("theme").textContent = root.theme === "dark" ? "Light" : "Dark";
    onChange();
  };
  $("theme").onclick = () => {
    localStorage.setItem("theme", root.theme === "dark" ? "light" : "dark");
    apply();
  };
  system.onchange = apply;
  apply();
}
