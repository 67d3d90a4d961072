// Incidents in words, in a list and on a chart, for the dashboard and the report. It takes events and fetches nothing.
//
//   incident.name(event)        "BTCUSD@kraken", or "The feed"
//   incident.reason(event)      "Frozen"; REASONS has all five
//   incident.detail(event)      "at 23,145.5", a halt's cause, or the other venues' prices
//   incident.length(event)      "4.6 h"; of an open one only if it has `seconds`, as those of /api/incidents do
//   incident.summary(event)     "Frozen for 4.6 h: at 23,145.5"
//
//   <ol id="incidents" class="incidents"></ol>
//   patch($("incidents"), events.map((event) => incidentItem(event, { onPick: (event) => …, selected: id })));
//
// `drawSymbol` shades the incidents among its `rows`, and opens on the one that is `chosen`. `headingOf` words them.
"use strict";

const REASONS = { frozen: "Frozen", silent: "Silent", halted: "Halted", unit_change: "Change of unit", diverged: "Diverged" };

const quoted = (price) => price.toLocaleString("en-US", { maximumSignificantDigits: 7 });
const timesOver = (factor) => (factor < 1 ? `÷${quoted(1 / factor)}` : `×${quoted(factor)}`);
const powerOfTen = (ratio) => 10 ** Math.round(Math.log10(Math.abs(ratio)));

/** What is known of each reason while it lasts, and once it is over. */
const DETAILS = {
  frozen: (event, over) => (over ? backAt(event) : `at ${quoted(event.price)}`),
  silent(event, over) {
    if (event.symbol === "*") return `${format.count(event.count)} of ${format.count(event.of)} symbols`;
    if (event.until === event.since) return "its bars came late, and none is missing";
    return over ? backAt(event) : [`last at ${quoted(event.price)}`, event.cause].filter(Boolean).join("; ");
  },
  halted: (event, over) => [event.cause, over ? event.change && backAt(event) : event.price && `last at ${quoted(event.price)}`].filter(Boolean).join("; "),
  unit_change({ price, change }, over) {
    const factor = powerOfTen(1 + change);
    return factor === 1 ? `undone, at ${quoted(price)}` : `prices ${timesOver(factor)}, at ${quoted(price)}${over ? "; it stands" : ""}`;
  },
  diverged(event, over) {
    const others = Object.entries(event.venues ?? {}).map(([venue, price]) => `${venue} ${quoted(price)}`);
    const words = over ? `up to ${format.change(event)} from ${Object.keys(event.venues ?? {}).join(", ") || "the others"}`
      : `${format.change(event)} at ${quoted(event.price)}; ${others.join(", ")}`;
    return others.length === 1 ? `${words}; either may be wrong` : words;
  },
};

const backAt = (event) => `back at ${quoted(event.price)} (${format.change(event)})`;

const incident = {
  isOver: ({ status }) => status !== "provisional",
  name: ({ symbol }) => (symbol === "*" ? "The feed" : symbol),
  reason: ({ reason }) => REASONS[reason] ?? reason,
  detail: (event) => (event.cause === "unfollowed" ? "no longer followed" : DETAILS[event.reason]?.(event, incident.isOver(event)) ?? ""),
  length: ({ since, until, seconds }) => format.length({ start: since, end: until ?? new Date(Date.parse(since) + 1000 * (seconds ?? 0)).toISOString() }),
  summary(event) {
    const [length, detail] = [incident.length(event), incident.detail(event)];
    return `${incident.reason(event)}${length && ` for ${length}`}${detail && `: ${detail}`}`;
  },
};

/** `action` is a further node, at the line's end. */
function incidentItem(event, { onPick, selected = null, action = "" }) {
  const over = incident.isOver(event);
  const when = [`${over ? "" : "since "}${format.time(event.since)}`, incident.length(event), event.muted && "muted"];
  const name = event.symbol === "*" ? el("b", {}, incident.name(event)) : symbolButton(event.symbol, () => onPick(event));
  const states = [over ? "over" : "open", event.muted && "muted", event.id === selected && "selected"];
  const item = el("li", { className: states.filter(Boolean).join(" ") },
    el("span", { className: "who" }, name), el("span", { className: "reason" }, incident.reason(event)),
    el("span", { className: "when" }, when.filter(Boolean).join(" · ")), el("span", { className: "detail" }, incident.detail(event)), action);
  item.dataset.id = event.id;
  return item;
}

/** Each incident that the bars show, with the place of its first bar and of the first sound one. Missing bars take no room, so those may be the same. */
function incidentSpans(events, times) {
  const place = (time) => {
    const index = time ? times.findIndex((other) => other >= time) : -1;
    return index < 0 ? times.length : index;
  };
  const spans = events.filter(({ kind }) => kind === "incident").map((event) => ({ event, first: place(event.since), end: place(event.until) }));
  return spans.filter(({ event, first, end }) => end > 0 && (first < times.length || !event.until));
}

/** For each bar, the power of ten between its unit and the one that is believed last. A change that stands makes the earlier bars the odd ones. */
function unitFactors(spans, closes) {
  const powers = closes.map(() => 0);
  for (const { event, first, end } of spans.filter(({ event }) => event.reason === "unit_change")) {
    const stands = incident.isOver(event) && powerOfTen(1 + event.change) !== 1;
    const step = Math.round(Math.log10(first || stands ? closes[first] / closes[first - 1] : closes[end - 1] / closes[end])) || 0;
    for (let at = stands ? 0 : first; at < (stands ? first : end); at++) powers[at] += stands ? -step : step;
  }
  return powers.map((power) => 10 ** power);
}

/** A band for each span in view, and its reason where there is room. Labels hold no text from a feed. */
function incidentBands(spans, count, chosen, [from, to], width) {
  const pixels = width / (to - from);
  const bands = spans.map(({ event, first, end }) => {
    const thin = first === end ? 2 / pixels : 0;
    return { event, x0: first - 0.5 - thin, x1: end === count && !event.until ? count + 1 : end - 0.5 + thin };
  }).filter(({ x0, x1 }) => x1 > from && x0 < to);
  const shapes = bands.map(({ event, x0, x1 }) => ({
    type: "rect", name: "incident", layer: "below", yref: "paper", y0: 0, y1: 1, x0, x1,
    fillcolor: colour("fault"), line: { color: colour("other"), width: Number(event.id === chosen) },
  }));
  const annotations = [];
  for (const { event, x0, x1 } of bands.toSorted((a, b) => (b.event.id === chosen) - (a.event.id === chosen) || b.x1 - b.x0 - (a.x1 - a.x0))) {
    const text = [REASONS[event.reason] ?? "Incident", incident.length(event)].filter(Boolean).join(" ");
    const half = (3.5 * text.length) / pixels; // A letter is about 7 pixels wide.
    const x = Math.min(Math.max((Math.max(x0, from) + Math.min(x1, to)) / 2, from + half), to - half);
    if (annotations.every((other) => Math.abs(other.x - x) > half + other.width / 2 / pixels)) {
      annotations.push({ name: "incident", text, x, width: 2 * half * pixels, yref: "paper", y: 1, yanchor: "top", showarrow: false, font: { color: colour("other"), weight: 600 } });
    }
  }
  return { shapes, annotations };
}
