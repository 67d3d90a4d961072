// One market over a span, for the dashboard and the report: its line, its breadth and a heat map. It fetches nothing.
//
//   drawMarket($("market"), market, { onPick: (symbol) => …, stars: new Set(), selected: "ETHUSDT" });
//
// `node` is an empty element, and may be drawn again. `market` is one of `markets` in /api/market:
// { start, end, time, median, low, high, change, up, down, of, watch_list, symbols: [{ symbol, change }] },
// with the largest changes first. A watch list has no line, and needs only `start`, `end`, `of` and `symbols`.
"use strict";

const FULL_COLOUR_AN_HOUR = 0.015; // Or a calm market would look like a crash.

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** The median inside its quartiles, by bar, so that closed hours take no room. */
function marketLine({ start, time, median, low, high, change }) {
  const fromZero = (values) => (time[0] === start ? values : [0, ...values]);
  const [middle, lower, upper] = [median, low, high].map(fromZero);
  const [bottom, top] = [Math.min(0, ...lower), Math.max(0, ...upper)];
  const y = (value) => (100 * (top - value) / (top - bottom || 1)).toFixed(2);
  const points = (values) => values.map((value, index) => `${index},${y(value)}`);
  const plot = svg("svg", {
    viewBox: `0 -2 ${Math.max(middle.length - 1, 1)} 104`, preserveAspectRatio: "none", class: toneOf(change),
    role: "img", "aria-label": "The median of all symbols, inside the band of their middle half",
  },
  svg("polygon", { points: [...points(upper), ...points(lower).reverse()].join(" ") }),
  svg("line", { x2: middle.length - 1, y1: y(0), y2: y(0) }),
  svg("polyline", { points: points(middle).join(" ") }));
  const scale = el("div", { className: "scale" }, ...[top, bottom].map((value) => el("span", {}, value ? format.percent(value) : "0")));
  return el("div", { className: "line", title: "The median of all symbols, inside the band of their middle half" }, plot, scale);
}

function marketSummary(market) {
  const { change, up, down, of } = market;
  const when = el("p", { className: "muted when" }, format.span(market));
  if (market.watch_list) return [el("h2", {}, counted(of, "symbol")), when];
  const [count, way] = down > up ? [down, "down"] : [up, "up"];
  const share = (className, part) => el("span", { className, style: `flex: ${part}` });
  return [
    el("h2", {}, "Market ", el("strong", { className: toneOf(change) }, format.percent(change)), " ",
      el("span", { className: "count" }, `${format.count(count)} of ${format.count(of)} ${way}`)),
    el("div", { className: "breadth", title: `${up} up, ${down} down` }, share("good", up), share("", of - up - down), share("bad", down)),
    marketLine(market),
    when,
  ];
}

/** Tiles leave out a quote currency that all of them have. */
function sharedQuote(symbols) {
  const names = symbols.map(({ symbol }) => splitSeries(symbol)[0]);
  const quote = names[0]?.match(/.([-/_]?(?:USD[TC]?|EUR|BTC))$/)?.[1] ?? "";
  return symbols.length > 1 && names.every((name) => name.endsWith(quote) && name !== quote) ? quote : "";
}

function heatTiles({ start, end, symbols }, stars, selected) {
  const hours = (Date.parse(end) - Date.parse(start)) / UNITS.h;
  const full = Math.max(FULL_COLOUR_AN_HOUR * Math.sqrt(hours), Math.abs(symbols[Math.floor(symbols.length / 10)]?.change ?? 0)) || 1;
  const quote = sharedQuote(symbols);
  return symbols.map(({ symbol, change }) => {
    const heat = Math.min(Math.abs(change) / full, 1).toFixed(2);
    const [own, ...venue] = seriesName(symbol);
    const name = `${stars.has(symbol) || stars.has(own) ? "★ " : ""}${own.slice(0, own.length - quote.length)}`;
    return el("button", {
      type: "button", className: `tile ${change < 0 ? "down" : "up"}`, style: `--heat: ${heat}`, value: symbol, title: symbol,
      ariaLabel: `${symbol} ${format.percent(change)}`, ariaCurrent: symbol === selected ? "true" : null,
    }, el("b", {}, name), ...venue, el("span", {}, format.percent(change)));
  });
}

function drawMarket(node, market, { onPick, stars = new Set(), selected = null }) {
  if (!node.classList.contains("market")) node.replaceChildren(el("div", { className: "summary" }), el("div", { className: "heat" }));
  node.className = `market${market.watch_list ? " watch-list" : ""}`;
  const [summary, heat] = node.children;
  patch(summary, marketSummary(market));
  const count = market.symbols.length;
  heat.style.setProperty("--columns", Math.ceil(count / Math.min(Math.round(Math.sqrt(count / 3)) || 1, 4)));
  patch(heat, heatTiles(market, stars, selected));
  heat.onclick = ({ target }) => target.closest(".tile") && onPick(target.closest(".tile").value);
}
