// Ties the report together: what is picked, and the table, chart, market and calendar that show it.
"use strict";

const report = JSON.parse($("data").textContent);
const rows = rowsOf(report.events);
const secondsOf = ({ since, until }) => (Date.parse(until ?? report.summary.end) - Date.parse(since)) / 1000;
const incidents = rowsOf(report.incidents.map((event) => ({ ...event, seconds: secondsOf(event), lasted: report.lengths[event.id] })));
const byId = new Map(rows.map((row) => [row.id, row]));
const episodes = report.largest.map((id) => byId.get(id));
const largestFirst = [...episodes, ...sortedRows(rows.filter(({ kind }) => kind !== "episode"), "time")];
const FIRST_ROWS = matchMedia("(max-width: 1000px)").matches ? 10 : 100;

const list = { sort: "largest", length: FIRST_ROWS };
let picked = {}; // A symbol and its interval, and perhaps a row with one of its events, or a date.
let [scores, wholeSpan] = [false, false];

const table = new EpisodeTable($("events"), { onPick: pickRow, onSort: (sort) => drawList({ sort, length: FIRST_ROWS }) });
const episodeWith = (id) => rows.find((row) => row.events.some((event) => event.id === id));
const chartOf = ({ symbol, interval }) => report.charts.find((chart) => chart.symbol === symbol && (interval ?? chart.settings.interval) === chart.settings.interval);

function unpack(chart) {
  const bytes = () => new Blob([Uint8Array.from(atob(chart.packed), (byte) => byte.charCodeAt(0))]);
  return (chart.content ??= new Response(bytes().stream().pipeThrough(new DecompressionStream("gzip"))).json());
}

function pick(what) {
  picked = what;
  draw();
  $("symbol-card").scrollIntoView({ block: "nearest" });
}

/** A market event is charted by its largest mover, and a silence of the whole feed by a series that was part of it. */
function pickOf(row, event = row.lead) {
  if (row.id in report.witnesses) return { symbol: report.witnesses[row.id], interval: row.interval, row, event, charted: row };
  const charted = (row.movers && episodeWith(row.movers[0].id)) ?? row;
  return { symbol: charted.symbol, interval: row.interval, row, event, charted };
}

function pickRow(row, event) {
  pick(pickOf(row, event));
}

function drawList(change = {}) {
  const { sort, length } = Object.assign(list, change);
  const search = $("search").value.trim().toLowerCase();
  const found = (sort === "largest" ? largestFirst : sortedRows(rows, sort)).filter((row) => format.name(row).toLowerCase().includes(search));
  table.show(found.slice(0, length), { sort });
  if (length === FIRST_ROWS) $("rows").scrollTop = 0;
  $("largest").ariaPressed = sort === "largest";
  $("more").hidden = found.length <= length;
  Object.assign($("no-events"), { hidden: found.length > 0, textContent: search ? "No episodes of such a symbol." : "No episodes were found." });
}

/** The date of what is picked: an episode's is that of its furthest price. */
function pickedDate() {
  return picked.date ?? (picked.row?.end ? dateBefore(picked.row.end) : picked.row?.time.slice(0, 10));
}

/** On the picked day, where the report holds that one. */
function drawMarkets() {
  const { markets } = report.summary;
  const date = markets[pickedDate()]?.length ? pickedDate() : null;
  const day = wholeSpan ? null : date;
  const shown = markets[day ?? "all"];
  $("market-card").hidden = !shown.length;
  Object.assign($("market-day"), { hidden: !date, textContent: date, ariaPressed: Boolean(day) });
  $("market-all").ariaPressed = !day;
  while ($("markets").children.length > shown.length) $("markets").lastChild.remove();
  shown.forEach((market, index) => drawMarket($("markets").children[index] ?? $("markets").appendChild(el("div")), market, {
    selected: picked.symbol, onPick: (symbol) => pick({ symbol, date: day }),
  }));
}

function drawSessions({ days, pattern }, judged, { symbol, settings }) {
  $("days-card").hidden = !days;
  $("shares-card").hidden = !days?.jump_share.some((share) => share !== null);
  $("pattern-card").hidden = !pattern?.clock.length;
  const small = (id, trace, xaxis, yaxis) => $(`${id}-card`).hidden
    || Plotly.react($(id), [trace], plotLayout({ xaxis: plotAxis("", xaxis), yaxis: { ...yaxis, rangemode: "tozero" } }), PLOT_CONFIG);
  if (days) {
    $("days-title").textContent = `Jump days of ${symbol}`;
    drawDays(judged, settings, pickedDate(), (date) => pick({ symbol, interval: settings.interval, date }));
    const color = days.bns_jump.map((jump) => colour(jump ? "bad" : "muted"));
    small("shares", { x: days.date, y: days.jump_share, type: "bar", marker: { color, line: { color, width: 1 } } },
      { type: "date" }, plotAxis("Share", { tickformat: ".0%" }));
  }
  if (pattern) {
    $("zone").textContent = pattern.zone;
    small("pattern", { x: pattern.clock, y: pattern.factor, mode: "lines", line: { color: colour("accent") } },
      { type: "category", nticks: 6, tickangle: 0 }, plotAxis("Factor"));
  }
}

/** Beside a divergence: the other venues' closes, by time. */
async function venuesBeside({ symbol, interval, row }) {
  const charts = Object.keys(row?.venues ?? {}).map((venue) => [venue, chartOf({ symbol: atVenue(symbol, venue), interval })]);
  return Promise.all(charts.filter(([, chart]) => chart).map(async ([venue, chart]) => {
    const { time, close } = (await unpack(chart)).bars;
    return { venue, closes: new Map(time.map((each, at) => [each, close[at]])) };
  }));
}

async function draw() {
  const [asked, chart] = [picked, chartOf(picked)];
  const [content, venues] = [chart && await unpack(chart), await venuesBeside(asked)];
  if (asked !== picked) return;
  const { symbol, row, event, charted, date } = picked;
  const judged = content?.days && judgedDays(content.days, chart.settings);
  const day = judged?.find((each) => each.date === date);

  table.select(event === row?.lead ? row?.id : event.id);
  selectIncident(row?.id);
  drawMarkets();
  $("symbol").textContent = row?.movers ? `Market: ${symbol}` : report.witnesses[row?.id] ? `The feed: ${symbol}` : symbol ?? "Chart";
  $("symbols").selectedIndex = report.charts.indexOf(chart);
  $("scores").ariaPressed = scores;
  // The evidence comes with the scores, or with the event that it is about.
  const heading = row ? headingOf(row, event).slice(0, scores || event !== row.lead ? 2 : 1) : day ? dayHeading(day) : [];
  $("why").replaceChildren(...heading);
  $("movers").replaceChildren(...moverButtons(row, (mover) => episodeWith(mover.id) && pickRow(episodeWith(mover.id))));
  $("chart").hidden = $("hint").hidden = $("scores").hidden = !chart;
  $("no-chart").hidden = Boolean(chart);
  $("no-chart").textContent = report.charts.length
    ? `This report charts the ${format.count(report.charts.length)} ${incidents.length ? "worst series" : "symbols with the largest episodes"}, and this is not among them.` : "There are no bars.";
  drawSessions(content ?? {}, judged, chart ?? {});
  if (!chart) return;

  const [{ bars, count, releases }, { settings }] = [content, chart];
  const silences = report.quality?.find((each) => keyOf(each) === keyOf({ symbol, ...settings }))?.feed_silences ?? [];
  $("about").textContent = `${format.count(count)} bars of ${settings.interval}, ${settings.calendar}${bars.time.length < count ? ", merged away from episodes" : ""}.`;
  await drawSymbol($("chart"), {
    symbol, bars, settings, scores, venues, chosen: charted?.id, focus: charted?.time,
    rows: [...rows, ...incidents].filter((each) => (each.symbol === symbol || silences.includes(each.id)) && each.interval === settings.interval),
    releases: releases.map((index) => report.releases[index]),
    span: date ? { start: `${date}T00:00:00Z`, end: `${date}T23:59:59Z` } : null,
  });
}

const distinct = (name) => [...new Set(report.charts.map(({ settings }) => settings[name]))];
document.title = `${report.title} · jumpwatch`;
$("title").textContent = [report.title, ...distinct("method").map((method) => `method ${method}`)].join(" · ");
$("notes").textContent = report.notes.map((note) => `Note: ${note}.`).join(" ");
$("notes").hidden = !report.notes.length;
drawSummary(report.summary, episodes, distinct("interval"), {
  onPick: pickRow,
  onDay: (date) => pickRow(episodes.find(({ end }) => dateBefore(end) === date)),
  quality: report.quality && qualityTiles(report.quality, incidents, pickRow),
});

const selectIncident = incidents.length ? setUpIncidents(report.quality, incidents, report.summary, FIRST_ROWS, pickRow) : () => {};
const listIncidents = (wanted) => ([$("incident-card").hidden, $("list-card").hidden] = [!wanted, wanted]);
listIncidents(incidents.length > 0);
$("timeline-card").hidden = $("to-incidents").hidden = !incidents.length;
$("to-incidents").onclick = () => listIncidents(true);
$("to-episodes").onclick = () => listIncidents(false);
$("clean").hidden = !report.quality?.length || incidents.length > 0;
$("clean").textContent = "No incident was found: no series was seen to freeze, fall silent, change its unit or leave its other venues.";

$("rows").classList.toggle("years", report.summary.start.slice(0, 4) !== dateBefore(report.summary.end).slice(0, 4));
$("symbols").append(...report.charts.map(({ symbol }) => el("option", {}, symbol)));
$("symbols").hidden = $("search").hidden = report.charts.length < 2;
$("symbols").onchange = () => {
  const { symbol, settings } = report.charts[$("symbols").selectedIndex];
  pick({ symbol, interval: settings.interval });
};
$("scores").onclick = () => ((scores = !scores), draw());
$("search").oninput = () => drawList({ length: FIRST_ROWS });
$("largest").onclick = () => drawList({ sort: "largest", length: FIRST_ROWS });
$("more").onclick = () => drawList({ length: list.length + 200 });
$("market-day").onclick = () => ((wholeSpan = false), drawMarkets());
$("market-all").onclick = () => ((wholeSpan = true), drawMarkets());

picked = incidents.length ? pickOf(incidents[0]) : report.summary.wildest ? pickOf(episodes[0]) : { symbol: report.charts[0]?.symbol };
drawList();
setUpTheme(draw);
