// Charts. Plotly reads markup in its labels, so no text from a feed is ever passed to it.
"use strict";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const PLOT_CONFIG = { responsive: true, displayModeBar: false };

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

/** A span for each move, from the close before its first bar to that of its last. */
function moveSpans(events, times) {
  const moves = events.filter((e) => e.kind === "move" && e.status !== "retracted" && e.until >= times[0] && e.since <= times.at(-1));
  return moves.map((move) => ({
    type: "rect", name: "move", layer: "below", yref: "paper", y0: 0.34, y1: 1, opacity: 0.16, line: { width: 0 },
    x0: times.findIndex((time) => time >= move.since) - 1, x1: times.findLastIndex((time) => time <= move.until),
    fillcolor: colour(move.return < 0 ? "bad" : "good"),
  }));
}

/** Price with its events, returns inside their band, and the scores. Closed hours take no room. */
function drawSymbol(node, { symbol, bars, events, truth = [], settings, focus = null }) {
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
  const marks = (name, times, tint, shape, size = 10) => {
    const at = times.map((time) => place.get(time)).filter((index) => index !== undefined);
    const marker = { color: colour(tint), symbol: shape, size, line: { width: shape.endsWith("open") ? 1.5 : 0 } };
    return { name, x: at.map((i) => x[i]), y: at.map((i) => bars.close[i]), mode: "markers", marker };
  };
  const times = (kind, status) => events.filter((e) => e.kind === kind && e.status === status).map((e) => e.time);
  const band = (sign) => bars.sigma.map((s) => (s === null ? null : Math.expm1(sign * settings.critical_value * s)));
  const edge = { line: { width: 0 }, hoverinfo: "skip", connectgaps: true };
  const dots = (tint) => ({ mode: "markers", marker: { color: colour(tint), size: 6 }, showlegend: true });
  const returns = bars.return.map((r, i) => (bars.sigma[i] === null ? null : Math.expm1(r)));

  const traces = [
    line("Close", bars.close, "y", "text"),
    marks("Jump", times("jump", "confirmed"), "bad", "circle"),
    marks("Provisional", times("jump", "provisional"), "warn", "circle"),
    marks("Retracted", times("jump", "retracted"), "muted", "x", 8),
    marks("Gap", times("gap", "confirmed"), "other", "diamond"),
    marks("True jump", truth, "good", "circle-open", 17),
    line("", band(-1), "y2", "accent", edge),
    line(`±${settings.critical_value.toFixed(1)} local σ`, band(1), "y2", "accent", {
      ...edge, fill: "tonexty", fillcolor: colour("band"), showlegend: true,
    }),
    line("Change", returns, "y2", "accent"),
    line("|LM|", bars.lm.map((z) => (z === null ? null : Math.abs(z))), "y3", "muted", { showlegend: true }),
    line("Autoencoder", bars.autoencoder, "y3", "other", dots("other")),
    line("Bi-LSTM", bars.bilstm, "y4", "accent", dots("accent")),
  ];
  const level = (yref, y) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, line: { color: colour("muted"), width: 1, dash: "dot" },
  });
  const at = place.get(focus);
  const pointer = at === undefined ? [] : [{ ...level("paper", 0), layer: "below", xref: "x", x0: at, x1: at, y1: 1 }];
  const layout = plotLayout({
    uirevision: symbol,
    hovermode: "x",
    xaxis: {
      type: "category", categoryorder: "array", categoryarray: x, anchor: "y4", showgrid: false,
      range: [-1, x.length + 1], nticks: node.clientWidth < 500 ? 4 : 7, tickangle: 0,
    },
    yaxis: plotAxis("Price", { domain: [0.6, 1] }),
    yaxis2: plotAxis("Change", { domain: [0.34, 0.56], tickformat: ".2~%" }),
    yaxis3: plotAxis("Score", { domain: [0.16, 0.3], rangemode: "tozero", nticks: 3, hoverformat: ".1f" }),
    yaxis4: plotAxis("Prob.", { domain: [0, 0.12], range: [-0.12, 1.12], tickvals: [0, 1], hoverformat: ".2f" }),
    shapes: [...shading(events, bars.time), ...moveSpans(events, bars.time), ...pointer, level("y3", settings.critical_value), level("y4", settings.threshold)],
  });
  return Plotly.react(node, traces, layout, PLOT_CONFIG);
}

/** An unrealistic futures curve beside the one that was expected. */
function drawCurve(node, { curve, expected }) {
  const x = curve.map((_, index) => index + 1);
  const traces = [
    { name: "Expected", x, y: expected, mode: "lines", line: { color: colour("muted"), dash: "dot" } },
    { name: "Received", x, y: curve, mode: "lines+markers", line: { color: colour("bad") } },
  ];
  return Plotly.react(node, traces, plotLayout({ xaxis: plotAxis("Tenor"), yaxis: plotAxis("Price") }), PLOT_CONFIG);
}
