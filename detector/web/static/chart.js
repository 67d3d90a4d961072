// Charts. Plotly reads markup in its labels, so it gets no text from a feed, and a release's name only through `asText`.
"use strict";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const PLOT_CONFIG = { responsive: true, displayModeBar: false, doubleClick: "autosize" };
const PIXELS_A_CANDLE = 6;
const PIXELS_A_RELEASE = 40;
const PIXELS_A_LABEL = 15;
const asText = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function plotLayout(extra) {
  return {
    margin: { l: 52, r: 8, t: 4, b: 38 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("muted"), family: "system-ui, sans-serif", size: 11 },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("text") } },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    ...extra,
  };
}

function plotAxis(title, extra = {}) {
  return { title: { text: title, standoff: 6 }, gridcolor: colour("line"), zeroline: false, automargin: true, ...extra };
}

/** A band for each disturbed period. One may have begun before the chart, or not have ended. */
function shading(events, times) {
  const place = (time) => {
    const index = times.findIndex((other) => other >= time);
    return (index < 0 ? times.length : index) - 0.5;
  };
  const changes = events.filter((event) => event.kind === "regime").sort((a, b) => a.time.localeCompare(b.time));
  const edges = changes.map((event) => place(event.time));
  if (changes[0]?.reason === "end") edges.unshift(-0.5);
  if (changes.at(-1)?.reason === "start") edges.push(times.length - 0.5);
  return edges.flatMap((x0, index) => (index % 2 || x0 === edges[index + 1] ? [] : {
    type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, x0, x1: edges[index + 1],
    fillcolor: colour("shade"), line: { width: 0 },
  }));
}

/** The bars of an episode: that whose close it left from, or -1, and that which holds its furthest price. */
function placesOf({ start, end }, times) {
  return [start, end].map((close) => times.findLastIndex((time) => Date.parse(time) < Date.parse(close)));
}

/** A box for each episode, from the close that it left to its furthest price. The chosen one bears its figure. */
function episodeSpans(rows, chosen, times) {
  const shown = rows.filter((row) => row.kind === "episode" && (row.status !== "retracted" || row.id === chosen) && row.time <= times.at(-1));
  const spans = shown.flatMap((row) => {
    const [x0, x1] = placesOf(row, times);
    const tint = colour(row.status === "retracted" ? "muted" : row.return < 0 ? "bad" : "good");
    return x1 < 0 ? [] : {
      type: "rect", name: row.id === chosen ? "chosen" : "episode", layer: "below", x0, x1,
      y0: row.difference === undefined ? row.price / Math.exp(row.return) : row.price - row.difference, y1: row.price,
      fillcolor: `${tint}${row.id === chosen ? 38 : 18}`, line: { color: tint, width: Number(row.id === chosen) },
    };
  });
  const labels = spans.filter(({ name }) => name === "chosen").map(({ x0, y0, y1, line }) => ({
    text: format.change(shown.find(({ id }) => id === chosen)), x: Math.max(x0, 0), y: (y0 + y1) / 2,
    xanchor: x0 < 5 ? "left" : "right", xshift: -3, showarrow: false, bgcolor: colour("card"), font: { color: line.color, size: 13 },
  }));
  return { spans, labels };
}

/** By the first bar that closes after them, the weightiest first: the symbol's own, then by impact. */
function releasesByBar(releases, times, interval) {
  const length = parseInt(interval) * UNITS[interval.at(-1)];
  const byBar = new Map();
  let at = 0;
  for (const release of releases.toSorted((a, b) => a.time.localeCompare(b.time))) {
    while (Date.parse(times[at]) + length <= Date.parse(release.time)) at++;
    const weight = release.symbol ? 3 : ["low", "medium", "high"].indexOf(release.impact);
    if (at < times.length) (byBar.get(at) ?? byBar.set(at, []).get(at)).push({ ...release, weight });
  }
  return [...byBar].map(([bar, all]) => ({ x: bar - 0.5, all: all.sort((a, b) => b.weight - a.weight) }));
}

/** Lines and labels for the releases in view. Where they crowd, the lightest kinds wait for a closer look. */
function releaseMarks(places, [from, to], width) {
  const inView = places.filter(({ x }) => x >= from && x <= to);
  const shown = [0, 1, 2, 3, 4].map((least) => inView.filter(({ all }) => all[0].weight >= least))
    .find((some) => some.length <= width / PIXELS_A_RELEASE);
  const count = (some) => some.reduce((sum, { all }) => sum + all.length, 0);
  const hidden = count(inView) - count(shown);
  const labelled = [];
  for (const place of shown.toSorted((a, b) => b.all[0].weight - a.all[0].weight)) {
    if (labelled.every(({ x }) => (Math.abs(x - place.x) * width) / (to - from) >= PIXELS_A_LABEL)) labelled.push(place);
  }
  const label = { name: "release", yref: "paper", y: 1, yanchor: "top", xanchor: "right", showarrow: false, font: { color: colour("muted") } };
  const short = (name) => ([...name].length > 28 ? `${[...name].slice(0, 27).join("")}…` : name);
  const when = ({ time, whole_day }) => (whole_day ? "All day" : format.time(time));
  const annotations = labelled.map(({ x, all }) => ({
    ...label, x, textangle: -90, yshift: hidden ? -PIXELS_A_LABEL : 0, xanchor: ((x - from) * width) / (to - from) < PIXELS_A_LABEL ? "left" : "right",
    text: asText(short(all[0].name)) + (all.length > 1 ? ` +${all.length - 1}` : ""),
    hovertext: all.slice(0, 12).map((each) => `${when(each)} ${asText(each.name)}`).join("<br>"),
  }));
  if (hidden) annotations.push({ ...label, xref: "paper", x: 1, bgcolor: colour("card"), text: `Zoom in for ${format.count(hidden)} ${shown.length ? "more " : ""}release${hidden > 1 ? "s" : ""}` });
  const shapes = shown.map(({ x }) => ({
    type: "line", name: "release", layer: "below", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, opacity: 0.6, line: { color: colour("muted"), width: 1 },
  }));
  return { shapes, annotations };
}

/** Marks the releases in view, now and after each zoom. */
function followReleases(node, places) {
  node.removeAllListeners("plotly_relayout");
  let drawn = JSON.stringify({ shapes: [], annotations: [] });
  const mark = () => {
    const marks = releaseMarks(places, node.layout.xaxis.range, Math.max(node.clientWidth - 60, 1));
    if (JSON.stringify(marks) === drawn) return null; // Marking is itself a relayout.
    drawn = JSON.stringify(marks);
    const withOthers = ([kind, own]) => [kind, [...(node.layout[kind] ?? []).filter(({ name }) => name !== "release"), ...own]];
    return Plotly.relayout(node, Object.fromEntries(Object.entries(marks).map(withOthers)));
  };
  node.on("plotly_relayout", mark);
  return mark();
}

const hasCandles = ({ high = [], low = [] }) => high.some((price, i) => price !== null && price > (low[i] ?? 0));
const hasVolume = ({ volume = [] }) => volume.some((traded) => traded > 0);

/** Every bar's four prices. What one lacks comes from its close, and from the close before. */
function candlesOf(bars) {
  const open = bars.close.map((close, i) => bars.open?.[i] ?? bars.close[i - 1] ?? close);
  const extreme = (name, pick) => bars.close.map((close, i) => pick(close, open[i], bars[name]?.[i] ?? close));
  return { open, high: extreme("high", Math.max), low: extreme("low", Math.min), close: bars.close };
}

/** By axis, the ranges that show these bars. */
function rangesOf(bars, first, last) {
  const shown = (values) => values.slice(Math.max(first, 0), last + 1);
  const { high, low } = hasCandles(bars) ? candlesOf(bars) : { high: bars.close, low: bars.close };
  const [bottom, top] = [Math.min(...shown(low)), Math.max(...shown(high))];
  const margin = (top - bottom) / 10;
  const volume = hasVolume(bars) && { yaxis5: [0, 1.05 * Math.max(...shown(bars.volume))] };
  return { xaxis: [first, last], yaxis: [bottom - margin, top + margin], ...volume };
}

/** As many candles as can be told apart: the latest, or those around the bars `from` to `to`, all of which show. */
function legibleRanges(node, bars, from = Infinity, to = from) {
  const count = Math.max(Math.round(node.clientWidth / PIXELS_A_CANDLE), (to - from || 0) + 40);
  const last = Math.min(Math.max(Math.round((from + to + count) / 2), count), bars.time.length + 1);
  return hasCandles(bars) && bars.time.length > count ? rangesOf(bars, last - count, last) : {};
}

/** Price with its episodes and events, volume, returns inside their band, and the scores. Closed hours take no room. */
async function drawSymbol(node, { symbol, bars, rows, releases = [], truth = [], settings, chosen = null, focus = null, zoom = false }) {
  const events = rows.flatMap((row) => row.events);
  // When clocks go back an hour comes twice, and each label must be the only one of its kind.
  const labels = new Set();
  const x = bars.time.map((time) => {
    const label = format.time(time).split(" ").reverse().join("<br>");
    return labels.has(label) ? `${label} ` : (labels.add(label), label);
  });
  const place = new Map(bars.time.map((time, index) => [time, index]));
  const line = (name, y, yaxis, tint, extra = {}) => ({
    name, x, y, yaxis, mode: "lines", line: { color: colour(tint), width: 1.3 }, showlegend: false, ...extra,
  });
  const marks = (name, found, tint, shape, size = 10) => {
    const shown = found.filter(({ time }) => place.has(time));
    const price = (event) => (["spike", "swing"].includes(event.kind) ? event.price : bars.close[place.get(event.time)]);
    const marker = { color: colour(tint), symbol: shape, size, line: { width: shape.endsWith("open") ? 1.5 : 0 } };
    return { name, x: shown.map(({ time }) => x[place.get(time)]), y: shown.map(price), mode: "markers", marker };
  };
  const those = (status, ...kinds) => events.filter((e) => kinds.includes(e.kind) && e.status === status);
  const candles = candlesOf(bars);
  const side = (tint) => ({ line: { color: colour(tint), width: 1 }, fillcolor: colour(tint) });
  const price = hasCandles(bars)
    ? { type: "candlestick", name: "Price", x, ...candles, increasing: side("good"), decreasing: side("bad"), showlegend: false }
    : line("Close", bars.close, "y", "text");
  const tints = [colour("bad"), colour("good")];
  const volume = hasVolume(bars) && {
    type: "bar", name: "Volume", x, y: bars.volume, yaxis: "y5", opacity: 0.6, showlegend: false,
    marker: { color: bars.close.map((close, i) => tints[Number(close >= candles.open[i])]) },
  };
  const asChange = settings.differences ? (difference) => difference : Math.expm1;
  const band = (sign) => bars.sigma.map((s) => (s === null ? null : asChange(sign * settings.critical_value * s)));
  const edge = { line: { width: 0 }, hoverinfo: "skip", connectgaps: true };
  const dots = (tint) => ({ mode: "markers", marker: { color: colour(tint), size: 6 }, showlegend: true });
  const returns = bars.return.map((r, i) => (bars.sigma[i] === null ? null : asChange(r)));

  const traces = [
    price,
    marks("Jump", those("confirmed", "jump"), hasCandles(bars) ? "accent" : "bad", "circle"),
    marks("Provisional", those("provisional", "jump", "spike"), "warn", "circle"),
    marks("Retracted", those("retracted", "jump", "spike"), "muted", "x", 8),
    marks("Gap", those("confirmed", "gap"), "other", "diamond"),
    marks("Spike", those("confirmed", "spike"), "other", "star", 12),
    marks("Swing", [...those("provisional", "swing"), ...those("confirmed", "swing")], "other", "square", 8),
    marks("True jump", truth.map((time) => ({ time })), "good", "circle-open", 17),
    line("", band(-1), "y2", "accent", edge),
    line(`±${settings.critical_value.toFixed(1)} local σ`, band(1), "y2", "accent", {
      ...edge, fill: "tonexty", fillcolor: colour("band"), showlegend: true,
    }),
    line("Change", returns, "y2", "accent"),
    line("|LM|", bars.lm.map((z) => (z === null ? null : Math.abs(z))), "y3", "muted", { showlegend: true }),
    line("Autoencoder", bars.autoencoder, "y3", "other", dots("other")),
    line("Bi-LSTM", bars.bilstm, "y4", "accent", dots("accent")),
    ...(volume ? [volume] : []),
  ];
  const level = (yref, y) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, line: { color: colour("muted"), width: 1, dash: "dot" },
  });
  const at = place.get(focus);
  const pointer = at === undefined ? [] : [{ ...level("paper", 0), layer: "below", xref: "x", x0: at, x1: at, y1: 1 }];
  const { spans, labels: annotations } = episodeSpans(rows, chosen, bars.time);
  const marked = spans.find(({ name }) => name === "chosen");
  const layout = plotLayout({
    annotations,
    uirevision: `${symbol} ${focus}`,
    bargap: 0.2,
    hovermode: "x",
    xaxis: {
      type: "category", categoryorder: "array", categoryarray: x, anchor: "y4", showgrid: false,
      range: [-1, x.length + 1], nticks: node.clientWidth < 500 ? 3 : 7, tickangle: 0, rangeslider: { visible: false },
    },
    yaxis: plotAxis("Price", { domain: [volume ? 0.57 : 0.47, 1], fixedrange: false }),
    ...(volume && { yaxis5: plotAxis("Vol.", { domain: [0.45, 0.55], nticks: 3 }) }),
    yaxis2: plotAxis("Change", { domain: [0.28, 0.42], tickformat: settings.differences ? ".3~r" : ".2~%" }),
    yaxis3: plotAxis("Score", { domain: [0.13, 0.24], rangemode: "tozero", nticks: 3, hoverformat: ".1f" }),
    yaxis4: plotAxis("Prob.", { domain: [0, 0.09], range: [-0.12, 1.12], tickvals: [0, 1], hoverformat: ".2f" }),
    shapes: [...shading(events, bars.time), ...spans, ...pointer, level("y3", settings.critical_value), level("y4", settings.threshold)],
  });
  for (const [axis, range] of Object.entries(zoom ? legibleRanges(node, bars, marked?.x0 ?? at, marked?.x1) : {})) layout[axis].range = range;
  await Plotly.react(node, traces, layout, PLOT_CONFIG);
  return followReleases(node, releasesByBar(releases, bars.time, settings.interval));
}

/** An unrealistic futures curve beside the one that was expected. */
function drawCurve(node, { curve, expected }) {
  const x = curve.map((_, index) => index + 1);
  const traces = [
    { name: "Expected", x, y: expected, mode: "lines", line: { color: colour("muted"), dash: "dot" } },
    { name: "Received", x, y: curve, mode: "lines+markers", line: { color: colour("bad") } },
  ];
  node.removeAllListeners?.("plotly_relayout");
  return Plotly.react(node, traces, plotLayout({ xaxis: plotAxis("Tenor"), yaxis: plotAxis("Price") }), PLOT_CONFIG);
}
