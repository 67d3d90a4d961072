"use strict";

const report = JSON.parse($("data").textContent);
const ordered = rowsOf(report.events).sort(byTime);
const contentsOf = contentsAmong(ordered);
let listed = ordered;
let picked = null; // A row, and one of its events.

function smallChart(id, trace, xaxis, yaxis) {
  Plotly.react($(id), [trace], plotLayout({ xaxis: plotAxis("", xaxis), yaxis }), PLOT_CONFIG);
}

async function draw() {
  const chosen = report.symbols[$("symbols").selectedIndex];
  if (!chosen) return;
  const { symbol, count, bars, pattern, days, settings } = chosen;
  $("settings").textContent = [report.title, `${settings.interval} bars`, settings.calendar, settings.method].join(" · ");
  $("symbol").textContent = symbol;
  $("why").replaceChildren(...(picked?.row ? headingOf(picked.row, picked.event) : []));
  $("about").textContent = `${format.count(count)} bars${bars.time.length < count ? ", merged away from events" : ""}. Drag to zoom, double-click to reset.`;
  $("zone").textContent = pattern?.zone ?? "none for these bars";
  smallChart("pattern", { x: pattern?.clock ?? [], y: pattern?.factor ?? [], mode: "lines", line: { color: colour("accent") } },
    { type: "category", nticks: 8, tickangle: 0 }, plotAxis("Factor", { rangemode: "tozero" }));
  const shades = days.bns_jump.map((jump) => colour(jump ? "bad" : "muted"));
  drawDays(days, settings.alpha, showDay);
  smallChart("shares", { x: days.date, y: days.jump_share, type: "bar", marker: { color: shades, line: { color: shades, width: 1 } } },
    { type: "date" }, plotAxis("Share", { tickformat: ".0%", rangemode: "tozero" }));
  const rows = ordered.filter((row) => row.symbol === symbol && row.interval === settings.interval);
  const releases = chosen.releases.map((index) => report.releases[index]);
  await drawSymbol($("chart"), { symbol, bars, settings, rows, releases, chosen: picked?.row?.id, focus: picked?.row?.time, span: picked?.span });
}

/** A market event is charted by its largest mover. */
async function zoomTo(row, event) {
  const { symbol } = row.movers?.[0] ?? row;
  const index = report.symbols.findIndex((s) => s.symbol === symbol && s.settings.interval === row.interval);
  if (index < 0) return;
  $("symbols").selectedIndex = index;
  picked = { row, event };
  await draw();
  scrollTo({ top: 0, behavior: "smooth" });
}

function showDay(date) {
  picked = { span: { start: `${date}T00:00:00Z`, end: `${date}T23:59:59Z` } };
  draw();
  scrollTo({ top: 0, behavior: "smooth" });
}

function tableRow(row, className, onclick) {
  const node = el("tr", { className, onclick }, ...eventCells(row));
  node.dataset.status = row.status;
  return node;
}

function showMore() {
  const shown = $("events").querySelectorAll("tr:not(.inside)").length;
  for (const row of listed.slice(shown, shown + 500)) {
    const inside = contentsOf(row).map((each) => tableRow(each, "inside", () => (each.lead ? zoomTo(each) : zoomTo(row, each))));
    const node = tableRow(row, "", () => {
      if (inside[0]?.isConnected) inside.forEach((each) => each.remove());
      else node.after(...inside);
      if (inside.length) node.ariaExpanded = inside[0].isConnected;
      zoomTo(row);
    });
    if (inside.length) node.ariaExpanded = false;
    $("events").append(node);
  }
  $("more").hidden = shown + 500 >= listed.length;
}

$("symbols").append(...report.symbols.map(({ symbol }) => el("option", {}, symbol)));
$("symbols").hidden = report.symbols.length < 2;
$("symbols").onchange = () => ((picked = null), draw());
$("notes").textContent = report.notes.map((note) => `Note: ${note}.`).join(" ");
$("notes").hidden = !report.notes.length;
$("count").textContent = `Events: ${format.count(report.events.length)}, in ${counted(ordered.length, "row")}`;
$("more").onclick = showMore;
showMore();
setUpSorting((byRarity) => {
  listed = byRarity ? ordered.toSorted((a, b) => rarityOf(b) - rarityOf(a)) : ordered;
  $("events").replaceChildren();
  showMore();
});
setUpTheme(draw);
