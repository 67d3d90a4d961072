"use strict";

const report = JSON.parse($("data").textContent);
const ordered = report.events.toSorted((a, b) => a.time.localeCompare(b.time));

function smallChart(id, trace, xaxis, yaxis) {
  Plotly.react($(id), [trace], plotLayout({ xaxis: plotAxis("", xaxis), yaxis }), PLOT_CONFIG);
}

async function draw() {
  const chosen = report.symbols[$("symbols").selectedIndex];
  if (!chosen) return;
  const { symbol, count, bars, pattern, shares, settings } = chosen;
  $("settings").textContent = [report.title, `${settings.interval} bars`, settings.calendar, settings.method].join(" · ");
  $("symbol").textContent = symbol;
  $("why").textContent = `${format.count(count)} bars${bars.time.length < count ? ", thinned away from events" : ""}. Drag to zoom, double-click to reset.`;
  $("zone").textContent = pattern?.zone ?? "none for these bars";
  smallChart("pattern", { x: pattern?.clock ?? [], y: pattern?.factor ?? [], mode: "lines", line: { color: colour("accent") } },
    { type: "category", nticks: 8, tickangle: 0 }, plotAxis("Factor", { rangemode: "tozero" }));
  smallChart("shares", { x: shares.day, y: shares.share, type: "bar", marker: { color: colour("bad"), line: { color: colour("bad"), width: 1 } } },
    { type: "date" }, plotAxis("Share", { tickformat: ".0%", rangemode: "tozero" }));
  await drawSymbol($("chart"), { symbol, bars, settings, events: ordered.filter((event) => event.symbol === symbol) });
}

async function zoomTo(event) {
  const index = report.symbols.findIndex((s) => s.symbol === event.symbol && s.settings.interval === event.interval);
  if (index < 0) return;
  $("symbols").selectedIndex = index;
  await draw();
  const { bars } = report.symbols[index];
  const at = bars.time.indexOf(event.time);
  const closes = bars.close.slice(Math.max(at - 20, 0), at + 21);
  const [low, high] = [Math.min(...closes), Math.max(...closes)];
  const margin = (high - low) / 10;
  Plotly.relayout($("chart"), { "xaxis.range": [at - 20, at + 20], "yaxis.range": [low - margin, high + margin] });
  scrollTo({ top: 0, behavior: "smooth" });
}

function showMore() {
  const shown = $("events").children.length;
  for (const event of ordered.slice(shown, shown + 500)) {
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
setUpTheme(draw);
