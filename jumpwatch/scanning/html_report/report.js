"use strict";

const report = JSON.parse($("data").textContent);
const ordered = report.events.toSorted((a, b) => a.time.localeCompare(b.time));
let listed = ordered;

function smallChart(id, trace, xaxis, yaxis) {
  Plotly.react($(id), [trace], plotLayout({ xaxis: plotAxis("", xaxis), yaxis }), PLOT_CONFIG);
}

async function draw() {
  const chosen = report.symbols[$("symbols").selectedIndex];
  if (!chosen) return;
  const { symbol, count, bars, pattern, days, settings } = chosen;
  $("settings").textContent = [report.title, `${settings.interval} bars`, settings.calendar, settings.method].join(" · ");
  $("symbol").textContent = symbol;
  $("why").textContent = `${format.count(count)} bars${bars.time.length < count ? ", merged away from events" : ""}. Drag to zoom, double-click to reset.`;
  $("zone").textContent = pattern?.zone ?? "none for these bars";
  smallChart("pattern", { x: pattern?.clock ?? [], y: pattern?.factor ?? [], mode: "lines", line: { color: colour("accent") } },
    { type: "category", nticks: 8, tickangle: 0 }, plotAxis("Factor", { rangemode: "tozero" }));
  const shades = days.bns_jump.map((jump) => colour(jump ? "bad" : "muted"));
  drawDays(days, settings.alpha, (date) => showDay(bars, date));
  smallChart("shares", { x: days.date, y: days.jump_share, type: "bar", marker: { color: shades, line: { color: shades, width: 1 } } },
    { type: "date" }, plotAxis("Share", { tickformat: ".0%", rangemode: "tozero" }));
  await drawSymbol($("chart"), { symbol, bars, settings, events: ordered.filter((event) => event.symbol === symbol) });
}

async function zoomTo(chosen) {
  const event = { ...chosen, ...chosen.movers?.[0] };
  const index = report.symbols.findIndex((s) => s.symbol === event.symbol && s.settings.interval === event.interval);
  if (index < 0) return;
  $("symbols").selectedIndex = index;
  await draw();
  const { bars } = report.symbols[index];
  const at = bars.time.indexOf(event.time);
  showBars(bars, at - 20, at + 20);
}

function showDay(bars, date) {
  const first = bars.time.findIndex((time) => time >= date);
  if (first >= 0) showBars(bars, first - 2, Math.max(bars.time.findLastIndex((time) => time.startsWith(date)), first) + 2);
}

function showBars(bars, first, last) {
  Plotly.relayout($("chart"), Object.fromEntries(
    Object.entries(rangesOf(bars, first, last)).map(([axis, range]) => [`${axis}.range`, range]),
  ));
  scrollTo({ top: 0, behavior: "smooth" });
}

function showMore() {
  const shown = $("events").children.length;
  for (const event of listed.slice(shown, shown + 500)) {
    const row = el("tr", { onclick: () => zoomTo(event) }, ...eventCells(event));
    row.dataset.status = event.status;
    $("events").append(row);
  }
  $("more").hidden = $("events").children.length === ordered.length;
}

$("symbols").append(...report.symbols.map(({ symbol }) => el("option", {}, symbol)));
$("symbols").hidden = report.symbols.length < 2;
$("symbols").onchange = draw;
$("notes").textContent = report.notes.map((note) => `Note: ${note}.`).join(" ");
$("notes").hidden = !report.notes.length;
$("count").textContent = `Events: ${format.count(ordered.length)}`;
$("more").onclick = showMore;
showMore();
setUpSorting((byRarity) => {
  listed = byRarity ? ordered.toSorted((a, b) => rarityOf(b) - rarityOf(a)) : ordered;
  $("events").replaceChildren();
  showMore();
});
setUpTheme(draw);
